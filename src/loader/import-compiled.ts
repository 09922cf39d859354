import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { compileSource } from "../typescript/compile-source.js";
import { joinLoad, shareWithThreads } from "./compile.js";
import { TAG } from "./import-hooks.js";
import { explained } from "./load-error.js";
import { findLoad, type Load, projectOf, record } from "./loads.js";
import { activate } from "./require-hooks.js";

const warned = new Set<string>();

/** Imports one of the `urls` of `compileModules`, and returns its exports. */
export async function importCompiled(url: string, sourcePath: string): Promise<Record<string, unknown>> {
  // `require("heddle")` fails while an import of it is under way.
  await import(new URL("../index.js", import.meta.url).href);
  const id = TAG.exec(url)?.[1] as string;
  const latest = (): Load => findLoad((load) => load.id === id) ?? joinLoad(id);
  const load = latest();
  record(load, "flags", "open", true);
  activate(id);
  try {
    const exports = await import(load.inThread && !load.flags.get("hooked") ? url.replace(TAG, "") : url);
    // CommonJS that was compiled from an ES module keeps its exports one level down.
    return exports.default?.__esModule && "default" in exports.default ? exports.default : exports;
  } catch (error) {
    if (Object(error).code === "ERR_REQUIRE_ASYNC_MODULE" && giveUpCommonJs(latest(), fileURLToPath(url)))
      return await importCompiled(url, sourcePath);
    throw Object.assign(explained(error, sourcePath, latest()), { sources: [...load.watched.keys()] });
  } finally {
    if (!latest().inThread) {
      record(load, "flags", "open", false);
      shareWithThreads(load);
      for (const text of load.warnings.keys())
        if (!warned.has(text) && warned.add(text)) process.emitWarning(text);
    }
  }
}

/**
 * That a package has top-level await shows only when it is required. Imports come first in a file, so those
 * that failed have run nothing of their own, and can be loaded again as ES modules.
 */
function giveUpCommonJs(load: Load, entry: string): boolean {
  if (load.inThread || load.sources.get(entry)?.format !== "commonjs") return false;
  for (const [file, { isEs, format }] of load.sources) {
    if (!isEs || format !== "commonjs" || createRequire(file).cache[file]) continue;
    record(load, "reached", file, { own: true, byEsModule: true, tagged: true });
    record(load, "sources", file, compileSource(projectOf(load), file, "module"));
  }
  return load.sources.get(entry)?.format === "module";
}
