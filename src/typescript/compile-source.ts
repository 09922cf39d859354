// Decides how one of the user's files runs, and translates it if it is TypeScript.
import { createRequire, isBuiltin } from "node:module";
import { pathToFileURL } from "node:url";
import { compileFunction } from "node:vm";
import type { TransformOptions } from "esbuild";
import { messageOf } from "../api/errors.js";
import { loadError } from "../files/load-error.js";
import { findAbove, isInstalled } from "../files/paths.js";
import { type FileText, readText } from "../files/read-text.js";
import { isTyped, type Project } from "./project.js";
import { translate, tryTranslate } from "./translate.js";

/** One of the user's files, as Node is to run it. */
export interface Source {
  format: "module" | "commonjs" | "json";
  code: string;
  /** It was written with `import` and `export`, whatever its format is. */
  isEs?: boolean;
}

/** What asks for a file: `require`, an ES module, or an `import()` from anywhere else. */
export type Importer = "require" | "module" | "other";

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

/** Nothing for a file that lies in no package. */
function packageType(file: string): string | undefined {
  const path = findAbove(file, "package.json");
  try {
    return path && (JSON.parse(readText(path).text).type ?? "commonjs");
  } catch (error) {
    throw loadError(`${path}`, messageOf(error));
  }
}

/** The code comes before package.json, so that a module works in any folder. */
function formatOfScript(file: string, code: string): "module" | "commonjs" {
  if (/\.[cm].s$/i.test(file)) return /c..$/i.test(file) ? "commonjs" : "module";
  const isEs = hasEsSyntax(code) || (packageType(file) === "module" && !COMMONJS_SIGNS.test(code));
  return isEs ? "module" : "commonjs";
}

function settingsOf(project: Project, file: string): TransformOptions {
  return { tsconfigRaw: JSON.stringify({ compilerOptions: project.tsconfigOf(file)?.compilerOptions }) };
}

function asCommonJs(project: Project, file: string, text: string, isEs: boolean) {
  const meta = { url: pathToFileURL(file).href, filename: file, dirname: file.replace(/[\\/][^\\/]*$/, "") };
  const define = Object.entries(text.includes("import.meta") ? meta : {}).map(([key, value]) => [
    `import.meta.${key}`,
    JSON.stringify(value),
  ]);
  const banner = isEs ? '"use strict";' : undefined;
  return tryTranslate(file, text, {
    ...settingsOf(project, file),
    format: "cjs",
    banner,
    define: Object.fromEntries(define),
  });
}

/** Whether `require` can load a file and all that it imports: there is no top-level await, for one thing. */
function canRequire(project: Project, file: string, seen = new Set<string>()): boolean {
  if (seen.has(file) || (isInstalled(file) && seen.size > 0)) return true;
  seen.add(file);
  if (!isTyped(file))
    return !/\.m?js$/.test(file) || formatOfScript(file, readText(file).text) === "commonjs";
  const { code, error, warnings } = asCommonJs(project, file, readText(file).text, true);
  if (error || warnings.some(({ id }) => id === "empty-import-meta")) return false;
  return [
    ...code.matchAll(/^(?:var import_\w+ = |__reExport\(\w+, )?(?:__toESM\()?require\("(.+?)"\)/gm),
  ].every(([, name]) => {
    try {
      if (isBuiltin(name) || /^heddle(\/|$)/.test(name)) return true;
      return canRequire(project, project.find(name, file) ?? createRequire(file).resolve(name), seen);
    } catch {
      return false;
    }
  });
}

/**
 * TypeScript outside a `"type": "module"` package is CommonJS, as under tsx. Where that cannot work, or would
 * cost an ES module its live bindings, it is an ES module.
 */
function typedSource(project: Project, file: string, text: FileText, importer: Importer): Source {
  const settings = settingsOf(project, file);
  const type = /\.mts$/i.test(file) ? "module" : packageType(file);
  let { code } = translate(file, text, type === "module" ? settings : { ...settings, define: MARKING });
  const usesGlobals = code.includes(MARK);
  const isEs = !/\.cts$/i.test(file) && hasEsSyntax(code) && !/^module\.exports = /m.test(code);
  const wantsCommonJs = isEs
    ? usesGlobals || (type === "commonjs" && importer !== "module" && canRequire(project, file))
    : type !== "module" || formatOfScript(file, code) === "commonjs" || /^module\.exports = /m.test(code);
  const commonJs =
    importer === "require" || wantsCommonJs ? asCommonJs(project, file, text.text, isEs) : undefined;
  if (commonJs && !commonJs.error) return { format: "commonjs", code: commonJs.code, isEs };
  if (usesGlobals) code = translate(file, text, settings).code;
  return { format: "module", code, isEs };
}

/** @param given the file's text as other hooks have left it. What is not plain UTF-8 is read again. */
export function compileSource(project: Project, file: string, importer: Importer, given?: string): Source {
  const isUsable = given !== undefined && !/\0|\uFFFD/.test(given);
  const text = isUsable ? { text: given.replace(/^\uFEFF+/, ""), damaged: false } : readText(file);
  if (!isTyped(file)) {
    if (text.damaged) translate(file, text);
    return { format: /\.json$/i.test(file) ? "json" : formatOfScript(file, text.text), code: text.text };
  }
  const source = typedSource(project, file, text, importer);
  const tsconfig = project.tsconfigOf(file);
  if (tsconfig?.compilerOptions?.emitDecoratorMetadata && source.code.includes("__decorateClass(")) {
    const cure = "Name each type in its decorator, or build with tsc and serve the JavaScript.";
    project.warn(
      `emitDecoratorMetadata in ${tsconfig.path} has no effect: it needs the type checker. ${cure}`,
    );
  }
  return source;
}
