import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { messageOf } from "../../api/errors.js";
import { readText } from "../../files/read-text.js";
import type { RaceFrame } from "./report.js";

/** A place in the source, as "file:line:column". Instrumented code carries these as literals. */
export type Site = string;

export const UNKNOWN_SITE: Site = "(unknown):0:0";
const STACK_DEPTH = 40;
const IGNORE_COMMENT = /(?:\/\/|\/\*).*\bheddle-race-ignore\b/;
const FRAME = /^\s+at (?:async )?(?:.*? \()??((?:file:\/\/|\/|[A-Za-z]:\\).*:\d+:\d+)\)?$/;

export const siteOf = ({ file, line, column }: RaceFrame): Site => `${file}:${line}:${column}`;

export function frameOf(site: Site): RaceFrame {
  const [, place, line, column] = /^(.*):(\d+):(\d+)$/s.exec(site) as RegExpExecArray;
  const file = place.startsWith("file://") ? fileURLToPath(place) : place;
  return { file, line: Number(line), column: Number(column) };
}

/** A frame names the built file, or through its source map the source. */
function within(folder: string): (file: string) => boolean {
  const urls = ["../../", "../../../src/"].map((root) => new URL(root + folder, import.meta.url));
  const prefixes = urls.flatMap((url) => [url.href, fileURLToPath(url)]);
  return (file) => prefixes.some((prefix) => file.startsWith(prefix));
}
export const isEngine = within("");
const isDetector = within("race/");

/** Whether an engine's frame is the one that called the module, or that awaits it. */
const isBelowModules = (name: string | null, isAwaiting: boolean) => isAwaiting || name === "runAs";

function captureStack<T>(depth: number, prepare: typeof Error.prepareStackTrace): T {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const holder = {} as { stack: T };
  try {
    Error.stackTraceLimit = depth;
    Error.prepareStackTrace = prepare;
    Error.captureStackTrace(holder, captureStack);
    return holder.stack;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
    Error.prepareStackTrace = prepareStackTrace;
  }
}

function framesIn(stack: string, stopsAtEngine: boolean): RaceFrame[] {
  const frames: RaceFrame[] = [];
  for (const text of stack.split("\n")) {
    const site = FRAME.exec(text)?.[1];
    if (site === undefined || site.includes("<anonymous>")) continue;
    const frame = frameOf(site);
    if (!isEngine(frame.file)) frames.push(frame);
    else if (
      stopsAtEngine &&
      isBelowModules(/at (\w+) \(/.exec(text)?.[1] ?? null, /^\s+at async /.test(text))
    )
      break;
  }
  return frames;
}

/** The module's frames of the present stack, through their source maps. */
export const moduleStack = (): RaceFrame[] =>
  framesIn(String(captureStack(STACK_DEPTH, Error.prepareStackTrace)), true);

export function describeError(error: unknown): { message: string; stack: RaceFrame[] } {
  try {
    const { name, message, stack } = error as Error;
    if (typeof message === "string")
      return { message: `${name}: ${message}`, stack: framesIn(String(stack), false) };
    return { message: inspect(error), stack: [] };
  } catch {
    return { message: messageOf(error), stack: [] };
  }
}

const asCallSites = (_: Error, calls: NodeJS.CallSite[]) => calls;
const mappedSites = new Map<string, Site>();

/**
 * Where a module made the call that led here, for code that is not told its site. With `directly`, a call
 * that the engine made gives nothing.
 */
export function callerSite(directly = false): Site | undefined {
  for (const call of captureStack<NodeJS.CallSite[]>(16, asCallSites)) {
    const file = call.getFileName();
    if (!file || file.startsWith("node:")) continue;
    if (isEngine(file) && isBelowModules(call.getFunctionName(), call.isAsync())) break;
    if (isDetector(file)) continue;
    if (isEngine(file)) {
      if (directly) return undefined;
      continue;
    }
    const generated = `${file}:${call.getPosition()}`;
    let site = mappedSites.get(generated);
    if (site === undefined) {
      const [frame] = moduleStack();
      site = frame === undefined ? UNKNOWN_SITE : siteOf(frame);
      mappedSites.set(generated, site);
    }
    return site;
  }
  return undefined;
}

/** The file of the function that called into the detector. */
function callingFile(): string | undefined {
  const files = captureStack<NodeJS.CallSite[]>(8, asCallSites).map((call) => call.getFileName());
  return files.find((file) => file && !isDetector(file)) ?? undefined;
}

export const isCalledFrom = (file: string): boolean => callingFile() === file;

/** Whether checked code made the call that led here itself, rather than Node or the engine on its behalf. */
export function isCalledByModule(): boolean {
  const file = callingFile();
  return file !== undefined && !file.startsWith("node:") && !isEngine(file);
}

/** Finds the `heddle-race-ignore` comments. It reads each file once. */
export class IgnoreComments {
  private readonly linesByFile = new Map<string, Set<number>>();

  has({ file, line }: RaceFrame): boolean {
    let lines = this.linesByFile.get(file);
    if (lines === undefined) {
      lines = ignoredLines(readSource(file));
      this.linesByFile.set(file, lines);
    }
    return lines.has(line);
  }
}

/** A comment that stands alone speaks of the next line. */
function ignoredLines(source: string): Set<number> {
  const lines = new Set<number>();
  if (!source.includes("heddle-race-ignore")) return lines;
  source.split(/\r\n|[\n\r\u2028\u2029]/).forEach((text, index) => {
    if (!IGNORE_COMMENT.test(text)) return;
    const standsAlone = /^\s*(?:\/\/.*|\/\*(?:(?!\*\/).)*\*\/\s*)$/.test(text);
    lines.add(index + (standsAlone ? 2 : 1));
  });
  return lines;
}

function readSource(file: string): string {
  try {
    return readText(file).text;
  } catch {
    return ""; // A source map may name a file that was never published.
  }
}
