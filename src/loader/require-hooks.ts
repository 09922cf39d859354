// `require` has no documented hooks on every supported Node, so these wrap what all loaders wrap.
import { existsSync } from "node:fs";
import Module, { createRequire, isBuiltin } from "node:module";
import { isAbsolute } from "node:path";
import { findLoad, type Load, record } from "./loads.js";
import { isInstalled } from "./project.js";
import { ENGINE, ENGINE_EXPORTS, findMissing, findTyped, isSource, isTyped, reach } from "./resolve.js";
import { makeSource } from "./source.js";

type Loading = NodeJS.Module & { _compile(code: string, file: string, format?: string): unknown };
type Handler = (module: Loading, file: string) => unknown;

const { cache } = createRequire(import.meta.url);
const loader = Module as unknown as {
  _extensions: Record<string, Handler>;
  _resolveFilename(specifier: string, parent?: NodeJS.Module, ...rest: unknown[]): string;
};
/** For each file that has run, the load that it ran for. */
const ranFor = new Map<string, string>();
let active: string | undefined;

const loadOf = (file: string): Load | undefined =>
  findLoad((load) => load.id === active && load.reached.has(file)) ??
  findLoad((load) => load.reached.has(file));

/** `require` keeps one instance for each path, so those of other loads make way. */
export function activate(id: string): void {
  active = id;
  for (const [file, owner] of ranFor) if (owner !== id && ranFor.delete(file)) delete cache[file];
}

export function requireFor(id: string, file: string): unknown {
  activate(id);
  return createRequire(file)(file);
}

const wrap =
  (handler: Handler): Handler =>
  (module, file) => {
    const load = loadOf(file);
    if (!load?.reached.get(file)?.own || !isSource(file)) return handler(module, file);
    // A file that was dropped from require.cache is meant to be read again.
    const known = ranFor.has(file) ? undefined : load.sources.get(file);
    const compile = module._compile;
    module._compile = (text, name) => {
      module._compile = compile;
      const source = known ?? makeSource(load, file, text, true);
      if (!load.sources.has(file)) record(load, "sources", file, source);
      ranFor.set(file, load.id);
      if (source.format !== "json") return module._compile(source.code, name, source.format);
      module.exports = JSON.parse(source.code);
    };
    // To makeSource a zero byte means that the file is yet to be read.
    return /\.json$/i.test(file) || !existsSync(file) ? module._compile("\0", file) : handler(module, file);
  };

export function hookRequire(): void {
  const { _extensions: handlers, _resolveFilename: next } = loader;
  for (const end of [".ts", ".tsx", ".jsx"])
    handlers[end] ??= (module, file) => handlers[".js"](module, file);
  for (const end of [".js", ".json"]) handlers[end] = wrap(handlers[end]);
  loader._resolveFilename = (specifier, parent, ...rest) => {
    const importer = parent?.filename ?? ENGINE;
    const ask = (name: string): string => next.call(Module, name, parent, ...rest);
    if (isBuiltin(specifier) || importer.startsWith(ENGINE)) return ask(specifier);
    const load =
      loadOf(importer) ?? (isInstalled(importer) ? undefined : findLoad(({ flags }) => flags.get("open")));
    if (!load) return ask(specifier);
    let file = ENGINE_EXPORTS.get(specifier);
    try {
      const isPlain = !isTyped(importer) || (rest[1] as { paths?: string[] } | undefined)?.paths;
      file ??= ask((!isPlain && findTyped(load, specifier, importer)) || specifier);
    } catch (error) {
      const found = load.sources.has(specifier) ? specifier : findMissing(load, specifier, importer, error);
      file = existsSync(found) ? ask(found) : found;
    }
    if (isAbsolute(file) && !file.startsWith(ENGINE)) reach(load, file, specifier, importer);
    return file;
  };
}
