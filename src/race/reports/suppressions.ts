// A suppressions file, after ThreadSanitizer's: one `kind:pattern` on each line.
import { resolve } from "node:path";
import { HeddleError, messageOf } from "../../api/errors.js";
import { readText } from "../../files/read-text.js";
import { TITLES } from "./format-report.js";
import type { RaceReport } from "./report.js";

export interface Suppression {
  /** A kind of report, or `*`. */
  kind: string;
  pattern: string;
}

const ALIASES = new Map([["race", "data-race"]]);
const KINDS = [...Object.keys(TITLES), "*"];

/** What a large project leaves out, as the user gives it. */
export interface RaceOptions {
  /** Packages whose accesses are not checked, by name. `*` stands for any text. Their atomics still give order. */
  exclude?: readonly string[];
  /** The path of a suppressions file. */
  suppressions?: string;
}

export function raceSettingsFrom({ exclude = [], suppressions }: RaceOptions) {
  return { exclude, suppressions: suppressions === undefined ? [] : readSuppressions(suppressions) };
}

function readSuppressions(file: string): Suppression[] {
  const fail = (problem: string): never => {
    throw new HeddleError("HEDDLE_INVALID_CONFIG", `The suppressions file ${resolve(file)} ${problem}`);
  };
  let text = "";
  try {
    text = readText(file).text;
  } catch (error) {
    fail(`cannot be read: ${messageOf(error)}`);
  }
  return text.split(/\r\n|[\r\n]/).flatMap((line, index) => {
    const rule = line.replace(/(?:^|\s)#.*/, "").trim();
    if (rule === "") return [];
    const [, word = "", pattern] = /^([\w*-]+)\s*:\s*(.+)$/.exec(rule) ?? [];
    const kind = ALIASES.get(word) ?? word;
    if (KINDS.includes(kind)) return [{ kind, pattern }];
    const expected = `kind:pattern, where kind is one of ${KINDS.join(", ")}`;
    return fail(`has ${JSON.stringify(rule)} on line ${index + 1}. Expected ${expected}`);
  });
}

/** `*` stands for any text. The pattern may lie anywhere in the text, but a line number in it must be whole. */
function occursIn(text: string, pattern: string): boolean {
  let from = 0;
  for (const part of (/:\d+$/.test(pattern) ? `${pattern}:` : pattern).split("*")) {
    const at = text.indexOf(part, from);
    if (at < 0) return false;
    from = at + part.length;
  }
  return true;
}

/** A pattern names the memory, or a part of `file:line` in any frame of the report. */
export function isSuppressed(report: RaceReport, suppressions: readonly Suppression[]): boolean {
  if (suppressions.length === 0) return false;
  const places = report.accesses.flatMap(({ stack }) =>
    stack.map(({ file, line }) => `${file.replaceAll("\\", "/")}:${line}:`),
  );
  return suppressions.some(
    ({ kind, pattern }) =>
      (kind === "*" || kind === report.kind) &&
      (pattern === "*" || pattern === report.memory || places.some((place) => occursIn(place, pattern))),
  );
}
