// Finds slips in modules that no check of their shape can see, since each leaves a valid module.
import { readFileSync } from "node:fs";
import * as lsi from "../../api/constants.js";
import * as guideNames from "../../api/guide-names.js";
import { nearest } from "../../api/nearest.js";
import { HTTP_POINTS, L4_POINTS, pointNames } from "./hook-table.js";
import type { ModuleRuntime } from "./runtime.js";

const CODE_FILE = /\.[cm]?[jt]sx?$/;
/** Comments, strings other than a key such as `["LSI_OK"]`, and templates with no code in them. */
const NOT_CODE =
  /\/\/.*|\/\*[\s\S]*?\*\/|(\[\s*["']LSI_\w+["']\s*\])|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`[^`$]*`/g;
const USE = /(?<!\benv(?:\.|\[["']))\bLSI_\w*[^\W_]\b/g;
const DEFINITION = /\b(?:const|let|var|enum|as)\s+(LSI_\w+)|\b(LSI_\w+)\s*=(?![=>])|[{,]\s*(LSI_\w+)\s*:/g;

/** @param sources the user's own files that the modules have loaded. */
export function* moduleSlips(
  { modules, hooks }: ModuleRuntime,
  sources: readonly string[],
): Generator<string> {
  const files = [...new Set([...sources, ...modules.map(({ entry }) => entry.path)])]
    .filter((path) => CODE_FILE.test(path))
    .map((path) => ({ path, text: readOrNothing(path) }));
  yield* unknownNames(files.filter(({ text }) => text.includes("LSI_")));

  const anyFileSwitches = files.some(({ text }) => text.includes("enable_hook"));
  for (const { name, points, pointsOn, definition } of modules) {
    // The other files of a module from a package are not among the sources.
    const switches =
      anyFileSwitches || definition.serverhook?.some(({ cb }) => `${cb}`.includes("enable_hook"));
    const neverOn = points & ~pointsOn & (switches ? ~(L4_POINTS | HTTP_POINTS) : -1);
    if (neverOn)
      yield `Module ${name}'s ${pointNames(neverOn)} never runs: its flag lacks LSI_FLAG_ENABLED, and no enable_hook turns it on.`;
    if (definition.thread_init && definition.reqhandler?.ts_hdlr_ctx === undefined)
      yield `Module ${name}'s thread_init never runs: the module has no handler with ts_hdlr_ctx.`;
  }
  for (const { module, point, flag } of hooks.flat()) {
    if (flag & lsi.LSI_FLAG_DECOMPRESS_REQUIRED && point === lsi.LSI_HKPT_RECV_REQ_BODY)
      yield `Module ${module.name}'s LSI_FLAG_DECOMPRESS_REQUIRED has no effect on its ${pointNames(1 << point)}: only response filters get decompressed data.`;
  }
}

/** `lsi.LSI_DENNY` is `undefined`, and a guard that returns that lets the client in. */
function* unknownNames(files: { path: string; text: string }[]): Generator<string> {
  const exported = Object.keys({ ...lsi, ...guideNames });
  const known = new Set(exported);
  const blank = (text: string, key: string | undefined): string => key ?? text.replace(/[^\n]+/g, "");
  const suspects = files.filter(({ text }) => text.match(USE)?.some((name) => !known.has(name)));
  const codes = suspects.map(({ path, text }) => ({ path, code: text.replace(NOT_CODE, blank) }));
  for (const { code } of codes) {
    for (const [, ...names] of code.matchAll(DEFINITION)) known.add(names.find(Boolean) as string);
  }
  for (const { path, code } of codes) {
    const reported = new Set<string>();
    for (const { 0: name, index } of code.matchAll(USE)) {
      if (known.has(name) || reported.has(name)) continue;
      reported.add(name);
      const near = nearest(name, exported);
      const line = code.slice(0, index).split("\n").length;
      yield `${path}:${line} uses ${name}, which does not exist, so its value is undefined.${near ? ` Did you mean ${near}?` : ""}`;
    }
  }
}

function readOrNothing(path: string): string {
  try {
    const bytes = readFileSync(path);
    return bytes.toString(bytes[0] === 0xff ? "utf16le" : "utf8");
  } catch {
    return "";
  }
}
