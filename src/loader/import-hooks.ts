// The hooks for `import`. They yield each call of the next hook, so they serve Node's synchronous and asynchronous kinds.
import { existsSync } from "node:fs";
import {
  createRequire,
  isBuiltin,
  type LoadFnOutput,
  type LoadHookContext,
  type ResolveFnOutput,
  type ResolveHookContext,
} from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { findLoad, type Load, record, type Source } from "./loads.js";
import { isInstalled } from "./project.js";
import { readText } from "./read-text.js";
import { ENGINE, ENGINE_EXPORTS, findMissing, findTyped, isSource, isTyped, reach } from "./resolve.js";
import { formatOfScript, makeSource } from "./source.js";

export type Hook<Result> = Generator<[string, object], Result, Result>;
export const TAG = /[?&]heddle=([\d.]+)/;

const require = createRequire(import.meta.url);
const quote = JSON.stringify;
const fileOf = (url = ""): string | undefined => (url.startsWith("file:") ? fileURLToPath(url) : undefined);
const textOf = ({ source }: LoadFnOutput): string =>
  typeof source === "string" ? source : new TextDecoder().decode(source as ArrayBuffer);

function loadOf(url = ""): Load | undefined {
  const id = TAG.exec(url)?.[1];
  const file = fileOf(url) ?? "";
  return findLoad((load) => {
    const reached = load.reached.get(file);
    return id ? load.id === id : reached && (!reached.tagged || load.sources.get(file)?.format !== "module");
  });
}

export function* resolve(given: string, context: ResolveHookContext): Hook<ResolveFnOutput> {
  const isEntry = TAG.test(given) || context.parentURL === undefined;
  const importer = isEntry ? undefined : (fileOf(context.parentURL) ?? ENGINE.slice(0, -1));
  if (isBuiltin(given) || importer?.startsWith(ENGINE) || context.conditions.includes("require"))
    return yield [given, context];
  const load =
    loadOf(isEntry ? given : context.parentURL) ??
    (isInstalled(importer ?? "") ? undefined : findLoad(({ flags }) => flags.get("open")));
  if (!load) return yield [given, context];

  const [, path, suffix] = /^(.?[^?#]*)(.*)$/s.exec(given.replace(TAG, "")) as string[];
  const specifier = fileOf(path) ?? (/^\.*\//.test(path) ? decodeURIComponent(path) : path);
  const urlOf = (file: string): string => pathToFileURL(file).href + suffix;
  let found =
    importer && isTyped(importer) && !ENGINE_EXPORTS.has(given)
      ? findTyped(load, specifier, importer)
      : undefined;
  let result: ResolveFnOutput | undefined;
  try {
    result = yield [found ? urlOf(found) : path + suffix, context];
  } catch (error) {
    found =
      ENGINE_EXPORTS.get(given) ??
      (load.sources.has(specifier) ? specifier : findMissing(load, specifier, importer ?? "", error));
    result = existsSync(found) ? yield [urlOf(found), context] : { url: urlOf(found), shortCircuit: true };
  }
  const engine = ENGINE_EXPORTS.get(given);
  if (found || (engine && engine !== fileOf(result.url))) record(load, "flags", "hooked", true);
  if (engine)
    return { url: urlOf(engine), importAttributes: engine.endsWith("json") ? { type: "json" } : {} };

  const file = fileOf(result.url);
  if (!file || file.startsWith(ENGINE)) return result;
  const reached = reach(load, file, specifier, importer);
  const isTaken = (): boolean =>
    reached.own && !!findLoad((other) => other !== load && other.reached.has(file));
  const tagged = reached.tagged ?? (!load.inThread && isSource(file) && (!!load.rewriter || isTaken()));
  if (reached.tagged === undefined) record(load, "reached", file, { ...reached, tagged });
  const url = new URL(result.url);
  if (tagged) url.search += `${url.search && "&"}heddle=${load.id}`;
  // TypeScript may import a JSON file's keys by name, which Node's JSON modules do not allow.
  return {
    ...result,
    url: url.href,
    ...(isTyped(importer ?? "") && file.endsWith(".json") && { importAttributes: {} }),
  };
}

/** The names that Node would find in a CommonJS file, had it been JavaScript. */
function exportNames(load: Load, file: string, source: Source | undefined, seen = new Set([file])): string[] {
  if (source?.format === "json") return Object.keys(JSON.parse(source.code) ?? {});
  try {
    const { exports, reexports } = require("cjs-module-lexer").parse(
      (source ?? makeSource(load, file, "\0", true)).code,
    );
    const files: string[] = reexports.map(
      (name: string) => findTyped(load, name, file) ?? createRequire(file).resolve(name),
    );
    const inner = files.filter((other) => !seen.has(other) && seen.add(other));
    return [...exports, ...inner.flatMap((other) => exportNames(load, other, load.sources.get(other), seen))];
  } catch {
    return [];
  }
}

/** An ES module that passes on what `require` returns, so that the file has one instance. */
function facade(load: Load, file: string, source: Source): string {
  const names = [...new Set(exportNames(load, file, source))].filter(
    (name) => name !== "default" && name.isWellFormed(),
  );
  return `import { requireFor } from ${quote(new URL("./require-hooks.js", import.meta.url))};
    const all = requireFor(${quote(load.id)}, ${quote(file)});
    export default ${source.isEs ? 'all?.__esModule && "default" in all ? all.default : all' : "all"};
    ${names.map((name, at) => `const $${at} = all[${quote(name)}]; export { $${at} as ${quote(name)} };`).join("\n")}
    //# sourceURL=heddle:exports`;
}

/** The context is copied, because Node writes into it what is passed on. */
export function* load(url: string, { ...context }: LoadHookContext): Hook<LoadFnOutput> {
  const file = fileOf(url);
  const load = file && !context.conditions?.includes("require") ? loadOf(url) : undefined;
  if (!file || !load) return yield [url, context];
  const rewritten = (code: string): LoadFnOutput => {
    const { rewriter } = load;
    const source = rewriter ? require(fileURLToPath(rewriter.url)).rewrite(code, file, rewriter.data) : code;
    return { format: "module", source, shortCircuit: true };
  };
  const plainUrl = url.replace(TAG, "");
  if (!load.reached.get(file)?.own || !isSource(file)) {
    const result = yield [plainUrl, context];
    return load.rewriter && result.format === "module" ? rewritten(textOf(result)) : result;
  }

  // A URL with a query asks for another instance, of the file as it is on disk.
  const isVariant = /[?#]/.test(plainUrl);
  let source = isVariant ? undefined : load.sources.get(file);
  if (!source) {
    const format = isTyped(file)
      ? "module"
      : /\.json$/i.test(file)
        ? "json"
        : formatOfScript(file, readText(file).text);
    const importAttributes = format === "json" ? { type: "json" } : context.importAttributes;
    const text =
      format === "commonjs" ? "\0" : textOf(yield [plainUrl, { ...context, format, importAttributes }]);
    source = makeSource(load, file, text, false);
    if (!isVariant) record(load, "sources", file, source);
  }
  const isNative =
    source.format === "json"
      ? context.importAttributes.type === "json"
      : (context.format ?? "commonjs") === source.format;
  if (!isNative) record(load, "flags", "hooked", true);
  if (source.format === "module") return rewritten(source.code);
  if (!isNative || isTyped(file) || url !== plainUrl || !existsSync(file))
    return { format: "module", source: facade(load, file, source), shortCircuit: true };
  return source.format === "json"
    ? { format: "json", source: source.code, shortCircuit: true }
    : yield [url, context];
}
