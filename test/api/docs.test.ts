// Keeps docs/api.md in step with the public declarations.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import * as heddle from "../../dist/index.js";
import * as testing from "../../dist/testing.js";

const read = (path: string) => readFileSync(path, "utf8");
const found = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match[1]);
const sorted = (names: string[]) => [...new Set(names)].sort();

/** The cells of the table rows under a second-level heading. */
function rowsOf(heading: string): string[][] {
  const sections = read("docs/api.md").split(/^## /m);
  const lines = sections.find((text) => text.startsWith(`${heading}\n`))?.split("\n") ?? [];
  return lines.filter((line) => line.startsWith("| ")).map((line) => line.split("|").slice(1));
}

const namesIn = (cell: string) => found(cell, /`(\w+)[^`]*`/g);
const listedIn = (rows: string[][]) => sorted(rows.flatMap(([first]) => namesIn(first)));

/** The members that these interfaces declare themselves. */
function membersOf(...interfaces: string[]): string[] {
  const files = ["body", "hooks", "module", "server-api", "session", "shared"];
  const source = files.map((file) => read(`src/api/${file}.ts`)).join("\n");
  const bodies = interfaces.flatMap((name) =>
    found(source, new RegExp(`interface ${name}\\b[^{]*\\{(.*?)^\\}`, "gms")),
  );
  return sorted(found(bodies.join("\n"), /^ {2}(?:readonly )?(\w+)[?(<:]/gm));
}

test("every export is listed, and no other", () => {
  const entries = read("src/index.ts") + read("src/testing.ts");
  const types = [
    ...found(entries, /^export type \{([^}]*)\}/gm).flatMap((list) => found(list, /(\w+)/g)),
    ...found(entries, /^export \{.*\btype (\w+)/gm),
    ...found(read("src/api/shared.ts") + read("src/testing.ts"), /^export (?:interface|type) (\w+)/gm),
  ];
  const values = Object.keys({ ...heddle, ...testing }).filter((name) => !name.startsWith("LSI_"));
  const listed = rowsOf("Exports").flatMap(([first, second]) =>
    namesIn(first.includes("`") ? first : second),
  );
  expect(sorted(listed)).toEqual(sorted([...values, ...types]));
});

test("every constant is listed, and no other", () => {
  const listed = rowsOf("Constants").flatMap(([prefix, endings]) =>
    namesIn(endings).map((ending) => namesIn(prefix)[0] + ending),
  );
  expect(sorted(listed)).toEqual(sorted(Object.keys(heddle).filter((name) => name.startsWith("LSI_"))));
});

test.each([
  ["A module", ["Module", "LoopHandler", "ThreadHandler", "ConfigParser"]],
  ["The session", ["SessionBase", "Session", "LoopSession", "ThreadSession"]],
  ["A body buffer", ["BodyBuffer"]],
  ["A hook's param", ["HookParam", "FilterParam"]],
  ["The api", ["Api", "LoopApi", "ThreadSharedApi"]],
])("%s lists every member, and no other", (heading, interfaces) => {
  expect(listedIn(rowsOf(heading))).toEqual(membersOf(...interfaces));
});

test.each([
  ["The session", "Loop", ["LoopSession"], ["ThreadSession"]],
  ["The session", "Thread", ["ThreadSession"], ["LoopSession"]],
  ["The session", "L4 too", ["SessionBase", "L4Session"], []],
  ["The api", "Loop", ["LoopApi"], []],
])("%s marks the right calls as %s", (heading, mark, own, other) => {
  const marked = rowsOf(heading).filter(([, where]) => where.trim() === mark);
  expect(listedIn(marked)).toEqual(membersOf(...own).filter((name) => !membersOf(...other).includes(name)));
});
