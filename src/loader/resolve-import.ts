// Finds what a specifier means at a source file's true place.
import { realpathSync, statSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const ENGINE = new URL("../", import.meta.url).href;
const ENGINE_EXPORTS = new Map([
  ["heddle", `${ENGINE}index.js`],
  ["heddle/testing", `${ENGINE}testing.js`],
  ["heddle/package.json", new URL("../package.json", ENGINE).href],
]);
const EXTENSIONS = [".ts", ".mts", ".js", ".mjs", ".cts", ".cjs", ".json"];

const require = createRequire(import.meta.url);

export function isRelative(specifier: string): boolean {
  return /^(\.\.?(\/|$)|\/|file:)/.test(specifier);
}

/** Whether a URL names one of the engine's own files, of which a thread must have just one instance. */
export function isEngineUrl(url: string): boolean {
  return url.startsWith(ENGINE);
}

export function isSourceFile(path: string): boolean {
  return EXTENSIONS.some((extension) => path.toLowerCase().endsWith(extension));
}

export function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    return false;
  }
}

/** The files that a path in an import may stand for, the likeliest first. */
export function candidatesFor(path: string, importer: string): string[] {
  const typed = path.replace(/\.([cm]?)js$/, ".$1ts");
  return [
    // As in TypeScript itself, x.ts wins over an x.js that was built from it.
    ...(importer.endsWith("ts") ? [typed, path] : [path, typed]),
    ...EXTENSIONS.map((extension) => path + extension),
    ...EXTENSIONS.map((extension) => join(path, `index${extension}`)),
  ];
}

function findFile(url: URL, importer: string): string | undefined {
  const found = candidatesFor(fileURLToPath(url), importer).find(isFile);
  return found && pathToFileURL(realpathSync(found)).href + url.search + url.hash;
}

/** Gives a URL, or throws with the code `ERR_MODULE_NOT_FOUND` or another of Node's. */
export function resolveImport(specifier: string, importer: string): string {
  if (isBuiltin(specifier)) return specifier.startsWith("node:") ? specifier : `node:${specifier}`;
  const own = ENGINE_EXPORTS.get(specifier);
  if (own) return own;

  const parent = pathToFileURL(importer).href;
  const url = new URL(isRelative(specifier) ? specifier : resolvePackage(specifier, parent), parent);
  if (url.protocol !== "file:") return url.href;
  const inPackage = !isRelative(specifier) && isFile(fileURLToPath(url));
  const found = inPackage ? url.href : findFile(url, importer);
  if (found) return found;
  const error = new Error(`Cannot find module '${fileURLToPath(url)}' imported from ${importer}`);
  throw Object.assign(error, { code: "ERR_MODULE_NOT_FOUND" });
}

function resolvePackage(specifier: string, parent: string): string {
  const { resolve }: typeof import("import-meta-resolve") = require("import-meta-resolve");
  return resolve(specifier, parent);
}

/** The path of the user's or the engine's file that `require(specifier)` means. Node finds all else. */
export function resolveRequire(specifier: string, importer: string): string | undefined {
  const own = ENGINE_EXPORTS.get(specifier);
  if (own) return fileURLToPath(own);
  if (!isRelative(specifier)) return undefined;
  const path = specifier.startsWith("/") ? specifier : join(importer, "..", specifier);
  const found = candidatesFor(path, importer).find(isFile);
  return found && realpathSync(found);
}
