// The hooks for `import`. They yield each call of the next hook, so they serve both of Node's kinds of hook.
import { existsSync } from "node:fs";
import type { LoadFnOutput, LoadHookContext, ResolveFnOutput, ResolveHookContext } from "node:module";
import { createRequire, isBuiltin } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { compileSource, type Source } from "../typescript/compile-source.js";
import { exportNames } from "../typescript/export-names.js";
import { isSource, isTyped } from "../typescript/project.js";
import { findLoad, type Load, projectOf, record } from "./loads.js";
import { ENGINE, ENGINE_EXPORTS, findFirst, findMissing, openLoadFor, reach } from "./resolve.js";

export type Steps<Result> = Generator<[string, object], Result, Result>;
export const TAG = /[?&]heddle=([\d.]+)/;

const quote = JSON.stringify;
const fileOf = (url = ""): string => (url.startsWith("file:") ? fileURLToPath(url) : "");
const textOf = ({ source }: LoadFnOutput): string =>
  typeof source === "string" ? source : new TextDecoder().decode(source as ArrayBuffer);

function loadOf(url = ""): Load | undefined {
  const id = TAG.exec(url)?.[1];
  const file = fileOf(url);
  return findLoad((load) => {
    const reached = load.reached.get(file);
    return id ? load.id === id : reached && (!reached.tagged || load.sources.get(file)?.format !== "module");
  });
}

export function* resolve(given: string, context: ResolveHookContext): Steps<ResolveFnOutput> {
  const parent = TAG.test(given) ? undefined : context.parentURL;
  const importer = fileOf(parent) || (parent ?? "");
  const isOurs = !isBuiltin(given) && !importer.startsWith(ENGINE) && !context.conditions.includes("require");
  const load = isOurs && (loadOf(parent ?? given) ?? openLoadFor(importer));
  if (!load) return yield [given, context];

  const [, path, suffix] = /^(.?[^?#]*)(.*)$/s.exec(given.replace(TAG, "")) as string[];
  const specifier = fileOf(path) || (/^\.*\//.test(path) ? decodeURIComponent(path) : path);
  const urlOf = (file: string): string => pathToFileURL(file).href + suffix;
  const engine = ENGINE_EXPORTS.get(given);
  let found = findFirst(load, specifier, importer);
  let result: ResolveFnOutput;
  try {
    result = yield [found ? urlOf(found) : path + suffix, context];
  } catch (error) {
    found = engine ?? findMissing(load, specifier, importer, error);
    result = existsSync(found) ? yield [urlOf(found), context] : { url: urlOf(found), shortCircuit: true };
  }
  const file = fileOf(result.url);
  if (found || (engine && engine !== file)) record(load, "flags", "hooked", true);
  if (engine) return { url: urlOf(engine), importAttributes: /json$/.test(engine) ? { type: "json" } : {} };
  if (!file || file.startsWith(ENGINE)) return result;

  const reached = reach(load, file, specifier, importer);
  const isTaken = reached.own && findLoad((other) => other !== load && other.reached.has(file));
  const tagged = reached.tagged ?? (!load.inThread && isSource(file) && !!(load.rewriter || isTaken));
  if (reached.tagged === undefined) record(load, "reached", file, { ...reached, tagged });
  const url = new URL(result.url);
  if (tagged) url.search += `${url.search && "&"}heddle=${load.id}`;
  // TypeScript may import a JSON file's keys by name, which Node's JSON modules do not allow.
  const attributes = isTyped(importer) && file.endsWith(".json") && { importAttributes: {} };
  return { ...result, url: url.href, ...attributes };
}

/** An ES module that passes on what `require` returns, so that the file has one instance. */
function facade(load: Load, file: string, source: Source): LoadFnOutput {
  const names = new Set(exportNames(projectOf(load), file, source));
  const named = [...names]
    .filter((name) => name !== "default" && name.isWellFormed())
    .map((name) => quote(name));
  const code = `import { requireFor } from ${quote(new URL("./require-hooks.js", import.meta.url))};
    const all = requireFor(${quote(load.id)}, ${quote(file)});
    export default ${source.isEs ? 'all?.__esModule && "default" in all ? all.default : all' : "all"};
    ${named.map((name, at) => `const $${at} = all[${name}]; export { $${at} as ${name} };`).join("\n")}
    //# sourceURL=heddle:exports`;
  return { format: "module", source: code, shortCircuit: true };
}

function rewritten({ rewriter }: Load, file: string, code: string): LoadFnOutput {
  const rewrite = rewriter && createRequire(import.meta.url)(fileOf(rewriter.url)).rewrite;
  return { format: "module", source: rewrite?.(code, file, rewriter?.data) ?? code, shortCircuit: true };
}

/** The context is copied, because Node writes into it what is passed on. */
export function* load(tagged: string, { ...context }: LoadHookContext): Steps<LoadFnOutput> {
  const [url, file] = [tagged.replace(TAG, ""), fileOf(tagged)];
  const load = file && !context.conditions?.includes("require") && loadOf(tagged);
  if (!load) return yield [tagged, context];
  const reached = load.reached.get(file);
  if (!reached?.own || !isSource(file)) {
    const result = yield [url, context];
    return load.rewriter && result.format === "module" ? rewritten(load, file, textOf(result)) : result;
  }

  // A URL with a query asks for another instance, of the file as it is on disk.
  const isVariant = /[?#]/.test(url);
  let source = isVariant ? undefined : load.sources.get(file);
  if (!source) {
    const compile = (text?: string) =>
      compileSource(projectOf(load), file, reached.byEsModule ? "module" : "other", text);
    source = isTyped(file) ? undefined : compile();
    // Other hooks see an ES module or TypeScript first. Those for `require` see the rest.
    if (!source || source.format === "module")
      source = compile(textOf(yield [url, { ...context, format: "module" }]));
    if (!isVariant) record(load, "sources", file, source);
  }
  const { format, code } = source;
  const isNative =
    format === (format === "json" ? context.importAttributes.type : (context.format ?? "commonjs"));
  if (!isNative) record(load, "flags", "hooked", true);
  if (format === "module") return rewritten(load, file, code);
  if (!isNative || isTyped(file) || url !== tagged || !existsSync(file)) return facade(load, file, source);
  return format === "json" ? { format, source: code, shortCircuit: true } : yield [url, context];
}
