import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { HeddleError, messageOf } from "../api/errors.js";
import { joinLoad, shareWithThreads } from "./compile.js";
import { TAG } from "./import-hooks.js";
import { loadError } from "./load-error.js";
import { findLoad, type Load, record } from "./loads.js";
import { activate } from "./require-hooks.js";
import { ENGINE, isTyped, reach } from "./resolve.js";
import { makeSource } from "./source.js";
import { translate } from "./translate.js";

/** Imports one of the `urls` of `compileModules`, and returns its exports. */
export async function importCompiled(url: string, sourcePath: string): Promise<Record<string, unknown>> {
  // `require("heddle")` fails while an import of it is under way.
  await import(new URL("../index.js", import.meta.url).href);
  const id = TAG.exec(url)?.[1] as string;
  const latest = (): Load => findLoad((load) => load.id === id) ?? joinLoad(id);
  const load = latest();
  const isPlain = load.inThread && !load.flags.get("hooked");
  // Without hooks for `import`, those for `require` must be told which files are the user's.
  if (isPlain) for (const file of load.sources.keys()) reach(load, file, file, undefined);
  if (!load.inThread) record(load, "flags", "open", true);
  activate(id);
  try {
    const exports = await import(isPlain ? url.replace(TAG, "") : url);
    // CommonJS that was compiled from an ES module keeps its exports one level down.
    return exports.default?.__esModule && "default" in exports.default ? exports.default : exports;
  } catch (error) {
    if (Object(error).code === "ERR_REQUIRE_ASYNC_MODULE" && giveUpCommonJs(latest(), fileURLToPath(url)))
      return await importCompiled(url, sourcePath);
    throw Object.assign(explained(error, sourcePath, latest()), { sources: [...load.watched.keys()] });
  } finally {
    if (!latest().inThread) finish(load);
  }
}

/**
 * That a package has top-level await shows only when it is required. Imports come first in a file, so those
 * that failed have run nothing of their own, and can be loaded again as ES modules.
 */
function giveUpCommonJs(load: Load, entry: string): boolean {
  if (load.inThread || !load.sources.get(entry)?.isEs || load.reached.get(entry)?.byEsModule) return false;
  const { cache } = createRequire(import.meta.url);
  for (const [file, source] of load.sources) {
    if (source.isEs && source.format === "commonjs" && !cache[file]) {
      record(load, "reached", file, { own: true, byEsModule: true, tagged: true });
      record(load, "sources", file, makeSource(load, file, "\0", false));
    }
  }
  return load.sources.get(entry)?.format === "module";
}

const warned = new Set<string>();

function finish(load: Load): void {
  record(load, "flags", "open", false);
  shareWithThreads(load);
  for (const text of load.warnings.keys())
    if (!warned.has(text) && warned.add(text)) process.emitWarning(text);
}

function explained(error: unknown, sourcePath: string, load: Load): Error {
  const { code, explanation } = Object(error);
  if (explanation || code === "HEDDLE_MODULE_LOAD_FAILED")
    return new HeddleError("HEDDLE_MODULE_LOAD_FAILED", explanation ?? messageOf(error));
  try {
    // Node does not say where a syntax error lies.
    for (const [file, { code }] of error instanceof Error && error.name === "SyntaxError" ? load.sources : [])
      if (!isTyped(file)) translate(file, { text: code });
  } catch (located) {
    return located as Error;
  }
  return loadError(sourcePath, messageOf(error).replace(TAG, "") + placeOfThrow(error), error);
}

/** The innermost frame that is in neither Node, the engine nor a package. */
function placeOfThrow(error: unknown): string {
  const stack = error instanceof Error ? String(error.stack) : "";
  for (const [, frame] of stack.matchAll(
    /^ +at (?:async )?(?:.*? \()?((?:file:|\/|\w:\\).+:\d+:\d+)\)?$/gm,
  )) {
    const place = frame.startsWith("file:") ? fileURLToPath(frame.replace(TAG, "")) : frame;
    if (!/node_modules/.test(place) && !place.replace(/([\\/])src([\\/])/, "$1dist$2").startsWith(ENGINE))
      return ` (thrown at ${place})`;
  }
  return "";
}
