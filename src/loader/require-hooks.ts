// `require` has no documented hooks on every supported Node, so these wrap what all loaders wrap.
import { existsSync } from "node:fs";
import Module, { createRequire, isBuiltin } from "node:module";
import { isAbsolute } from "node:path";
import { compileSource } from "../typescript/compile-source.js";
import { isSource } from "../typescript/project.js";
import { findLoad, type Load, projectOf, record } from "./loads.js";
import { ENGINE, ENGINE_EXPORTS, findFirst, findMissing, openLoadFor, reach } from "./resolve.js";

type Loading = NodeJS.Module & { _compile(code: string | undefined, file: string, format?: string): unknown };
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

function run(module: Loading, file: string, next: Handler): unknown {
  const load = loadOf(file);
  if (!load?.reached.get(file)?.own || !isSource(file)) return next(module, file);
  // A file that was dropped from require.cache is meant to be read again.
  const known = ranFor.has(file) ? undefined : load.sources.get(file);
  const compile = module._compile;
  module._compile = (text, name) => {
    module._compile = compile;
    const source = known ?? compileSource(projectOf(load), file, "require", text);
    if (!load.sources.has(file)) record(load, "sources", file, source);
    ranFor.set(file, load.id);
    if (source.format !== "json") return module._compile(source.code, name, source.format);
    module.exports = JSON.parse(source.code);
  };
  return /\.json$/i.test(file) || !existsSync(file) ? module._compile(undefined, file) : next(module, file);
}

export function hookRequire(): void {
  const { _extensions: handlers, _resolveFilename: next } = loader;
  const { ".js": script, ".json": json } = handlers;
  handlers[".js"] = (module, file) => run(module, file, script);
  handlers[".json"] = (module, file) => run(module, file, json);
  for (const end of [".ts", ".tsx", ".jsx"]) handlers[end] ??= (...args) => handlers[".js"](...args);
  loader._resolveFilename = (specifier, parent, ...rest) => {
    const importer = parent?.filename ?? ENGINE;
    const ask = (name: string): string => next.call(Module, name, parent, ...rest);
    const load =
      !isBuiltin(specifier) && !importer.startsWith(ENGINE) && (loadOf(importer) ?? openLoadFor(importer));
    if (!load) return ask(specifier);
    let file = ENGINE_EXPORTS.get(specifier);
    try {
      file ??= ask((!Object(rest[1]).paths && findFirst(load, specifier, importer)) || specifier);
    } catch (error) {
      const found = findMissing(load, specifier, importer, error);
      file = existsSync(found) ? ask(found) : found;
    }
    if (isAbsolute(file) && !file.startsWith(ENGINE)) reach(load, file, specifier, importer);
    return file;
  };
}
