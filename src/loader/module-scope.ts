// What compiled code calls, on the loop and in threads, to behave as if it ran at its source's place.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { lateImports } from "../session/race-probe.js";
import { findOutput } from "./output-path.js";
import { isRelative, resolveImport, resolveRequire } from "./resolve-import.js";
import { belongsToUser, canCompile } from "./source-kind.js";

type Load = (specifier: unknown, options?: ImportCallOptions) => Promise<unknown>;

/** Stand-ins for one source's `import()` and `import.meta`. */
export function scopeOf(folder: string, source: string): { load: Load; meta: ImportMeta } {
  const url = pathToFileURL(source).href;
  const resolve = (specifier: string): string => {
    try {
      return resolveImport(`${specifier}`, source);
    } catch (error) {
      // As in Node, a path need not exist to be resolved.
      if (isRelative(specifier)) return new URL(specifier, url).href;
      throw error;
    }
  };
  const loaded = new Map<string, unknown>();
  const load: Load = async (given, options) => {
    const specifier = `${given}`;
    if (!loaded.has(specifier)) loaded.set(specifier, await importFrom(folder, source, specifier, options));
    return loaded.get(specifier);
  };
  return { load, meta: { url, filename: source, dirname: dirname(source), resolve } as ImportMeta };
}

async function importFrom(
  folder: string,
  importer: string,
  specifier: string,
  options: ImportCallOptions | undefined,
): Promise<unknown> {
  const url = new URL(resolveImport(specifier, importer));
  if (url.protocol !== "file:") return import(url.href, options);
  const file = fileURLToPath(url);
  const isOwn = belongsToUser(file, specifier, importer);
  const transform = lateImports.transform?.();
  if (!findOutput(folder, file) && (isOwn || (transform && canCompile(file)))) {
    // The specifier was computed, so the file could not be known at the start.
    const { isEsModule, SourceGraph } = await import("./source-graph.js");
    if (isOwn || (await isEsModule(file))) await new SourceGraph(folder, transform).compile([file]);
  }
  const output = findOutput(folder, file);
  return output ? import(pathToFileURL(output).href + url.search + url.hash) : import(url.href, options);
}

interface CommonJsModule extends NodeJS.Module {
  import: Load;
  _compile(code: string, filename: string): unknown;
}

/** Runs a compiled CommonJS file, less its first line, under its source's name. */
export function runCommonJs(module: CommonJsModule, folder: string, source: string): void {
  const text = readFileSync(module.filename, "utf8");
  const requireAtSource = createRequire(source);
  module.filename = source;
  module.path = dirname(source);
  module.paths = requireAtSource.resolve.paths("a-package") ?? [];
  module.import = scopeOf(folder, source).load;
  module.require = (specifier: string) => {
    const file = resolveRequire(specifier, source);
    if (!file) return requireAtSource(specifier);
    const output = findOutput(folder, file);
    if (!output) return requireAtSource(file);
    return file.endsWith(".json") ? requireAtSource(output).default : requireAtSource(output);
  };
  module._compile(text.slice(text.indexOf("\n") + 1), source);
}
