// Decides how one of the user's files runs, and translates it if it is TypeScript.
import { createRequire, isBuiltin } from "node:module";
import { pathToFileURL } from "node:url";
import { compileFunction } from "node:vm";
import type { TransformOptions } from "esbuild";
import { type Load, record, type Source } from "./loads.js";
import { isInstalled, packageType, tsconfigOf } from "./project.js";
import { type FileText, readText } from "./read-text.js";
import { ENGINE_EXPORTS, findTyped, isTyped } from "./resolve.js";
import { translate, tryTranslate } from "./translate.js";

const COMMONJS_NAMES = ["exports", "require", "module", "__filename", "__dirname"];
const COMMONJS_SIGNS = /\bmodule\.exports\b|\bexports(\.\w+ =|\[|, "__esModule")|(?<![.\w])require\(/;
/** esbuild replaces a name only where the file does not declare it, which shows whether it needs CommonJS. */
const MARK = "__commonJsGlobal";
const MARKING = Object.fromEntries(COMMONJS_NAMES.map((name) => [name, MARK]));

/** Node's own test: what does not parse as CommonJS is an ES module. */
function hasEsSyntax(code: string): boolean {
  // Node writes out a syntax error's stack at once, which would have it parse the engine's source maps.
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, "stackTraceLimit", 0);
  try {
    return !compileFunction(code, COMMONJS_NAMES);
  } catch {
    return true;
  } finally {
    Reflect.set(Error, "stackTraceLimit", limit);
  }
}

/** The code comes before package.json, so that a module works in any folder. */
export function formatOfScript(file: string, code: string): "module" | "commonjs" {
  if (/\.[cm].s$/i.test(file)) return /c..$/i.test(file) ? "commonjs" : "module";
  const isEs = hasEsSyntax(code) || (packageType(file) === "module" && !COMMONJS_SIGNS.test(code));
  return isEs ? "module" : "commonjs";
}

function settingsOf(load: Load, file: string): TransformOptions {
  return { tsconfigRaw: JSON.stringify({ compilerOptions: tsconfigOf(load, file)?.compilerOptions }) };
}

function asCommonJs(load: Load, file: string, text: string, isEs: boolean) {
  const meta = { url: pathToFileURL(file).href, filename: file, dirname: file.replace(/[\\/][^\\/]*$/, "") };
  const define = Object.entries(text.includes("import.meta") ? meta : {}).map(([key, value]) => [
    `import.meta.${key}`,
    JSON.stringify(value),
  ]);
  const banner = isEs ? '"use strict";' : undefined;
  return tryTranslate(file, text, {
    ...settingsOf(load, file),
    format: "cjs",
    banner,
    define: Object.fromEntries(define),
  });
}

/** Whether `require` can load a file and all that it imports: there is no top-level await, for one thing. */
function canRequire(load: Load, file: string, seen = new Set<string>()): boolean {
  if (seen.has(file) || load.sources.has(file) || (isInstalled(file) && seen.size > 0)) return true;
  seen.add(file);
  if (!isTyped(file))
    return !/\.m?js$/.test(file) || formatOfScript(file, readText(file).text) === "commonjs";
  const { code, error, warnings } = asCommonJs(load, file, readText(file).text, true);
  if (error || warnings.some(({ id }) => id === "empty-import-meta")) return false;
  return [
    ...code.matchAll(/^(?:var import_\w+ = |__reExport\(\w+, )?(?:__toESM\()?require\("(.+?)"\)/gm),
  ].every(([, name]) => {
    try {
      if (isBuiltin(name) || ENGINE_EXPORTS.has(name)) return true;
      return canRequire(load, findTyped(load, name, file) ?? createRequire(file).resolve(name), seen);
    } catch {
      return false;
    }
  });
}

/**
 * TypeScript outside a `"type": "module"` package is CommonJS, as under tsx. Where that cannot work, or would
 * cost an ES module its live bindings, it is an ES module.
 */
function typedSource(load: Load, file: string, text: FileText, isRequired: boolean): Source {
  const settings = settingsOf(load, file);
  const type = /\.mts$/i.test(file) ? "module" : packageType(file);
  let { code } = translate(file, text, type === "module" ? settings : { ...settings, define: MARKING });
  const usesGlobals = code.includes(MARK);
  const isEs = !/\.cts$/i.test(file) && hasEsSyntax(code) && !/^module\.exports = /m.test(code);
  const wantsCommonJs = isEs
    ? usesGlobals || (type === "commonjs" && !load.reached.get(file)?.byEsModule && canRequire(load, file))
    : type !== "module" || formatOfScript(file, code) === "commonjs" || /^module\.exports = /m.test(code);
  const commonJs = isRequired || wantsCommonJs ? asCommonJs(load, file, text.text, isEs) : undefined;
  if (commonJs && !commonJs.error) return { format: "commonjs", code: commonJs.code, isEs };
  if (usesGlobals) code = translate(file, text, settings).code;
  return { format: "module", code, isEs };
}

/** @param given the file's text as other hooks have left it. What is not plain UTF-8 is read again. */
export function makeSource(load: Load, file: string, given: string, isRequired: boolean): Source {
  const text = /\0|\uFFFD/.test(given)
    ? readText(file)
    : { text: given.replace(/^\uFEFF+/, ""), damaged: false };
  if (!isTyped(file)) {
    if (text.damaged) translate(file, text);
    return { format: /\.json$/i.test(file) ? "json" : formatOfScript(file, text.text), code: text.text };
  }
  const source = typedSource(load, file, text, isRequired);
  const tsconfig = tsconfigOf(load, file);
  if (tsconfig?.compilerOptions?.emitDecoratorMetadata && source.code.includes("__decorateClass(")) {
    const cure = "Name each type in its decorator, or build with tsc and serve the JavaScript.";
    record(
      load,
      "warnings",
      `emitDecoratorMetadata in ${tsconfig.path} has no effect: it needs the type checker. ${cure}`,
      true,
    );
  }
  return source;
}
