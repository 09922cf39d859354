// What is added to Node's resolution: "heddle", TypeScript's ways to name a file, and tsconfig's aliases.
import { existsSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { type Load, record, watch } from "./loads.js";
import { isInstalled, tsconfigOf } from "./project.js";

export const ENGINE = fileURLToPath(new URL("../", import.meta.url));
export const ENGINE_EXPORTS = new Map([
  ["heddle", `${ENGINE}index.js`],
  ["heddle/testing", `${ENGINE}testing.js`],
  ["heddle/package.json", join(ENGINE, "../package.json")],
]);
const EXTENSIONS = [".ts", ".tsx", ".mts", ".jsx", ".js", ".mjs", ".cts", ".cjs", ".json"];

export const isTyped = (file: string): boolean => /\.([cm]?ts|[jt]sx)$/i.test(file);
export const isSource = (file: string): boolean => isTyped(file) || /\.([cm]?js|json)$/i.test(file);
const isPath = (specifier: string): boolean => /^(\.\.?([\\/]|$)|\/|\w:\\)/.test(specifier);

export function isFile(path: string): boolean {
  return existsSync(path) && statSync(path).isFile();
}

/** As in TypeScript itself, x.ts wins over an x.js that was built from it. */
function candidates(path: string): string[] {
  const typed = [path.replace(/\.([cm]?)js(x?)$/, ".$1ts$2"), path.replace(/\.js$/, ".tsx")];
  const named = [...typed, path, path.replace(/\.js$/, ".jsx"), ...EXTENSIONS.map((end) => path + end)];
  return [...named, ...EXTENSIONS.map((end) => join(path, `index${end}`))];
}

function locate(path: string): string | undefined {
  const found = candidates(path).find(isFile);
  const isPackage = (!found || dirname(found) === resolve(path)) && existsSync(join(path, "package.json"));
  return isPackage ? createRequire(import.meta.url).resolve(path) : found;
}

/** The file that TypeScript would take, unless the specifier names a package. */
export function findTyped(load: Load, specifier: string, importer: string): string | undefined {
  if (isPath(specifier))
    return locate(resolve(importer, "..", specifier) + (/[./]$/.test(specifier) ? "/" : ""));
  return tsconfigOf(load, importer)?.match?.(specifier).map(locate).find(Boolean);
}

/** The user's import that Node could not resolve gets a second try. Throws Node's error if that fails too. */
export function findMissing(load: Load, specifier: string, importer: string, error: unknown): string {
  if (!load.reached.get(importer)?.own) throw error;
  const { code, message } = error as NodeJS.ErrnoException;
  const sought = /^(?:Cannot find \w+|Directory import) '(.+?)'(?:[ .\n]|$)/.exec(message)?.[1] ?? "";
  const found =
    load.links.get(`${importer}\0${specifier}`) ??
    findTyped(load, specifier, importer) ??
    (isPath(sought) && locate(resolve(importer, "..", sought)));
  if (found) return found;
  if (!code?.endsWith("MODULE_NOT_FOUND")) throw error;
  const paths = isPath(specifier)
    ? [resolve(importer, "..", specifier)]
    : tsconfigOf(load, importer)?.match?.(specifier);
  for (const path of paths?.flatMap(candidates) ?? []) watch(load, path);
  const why = isPath(sought) ? "but there is no such file" : "which is not installed";
  throw Object.assign(error as Error, {
    explanation: `Cannot load ${importer}: it imports "${specifier}", ${why}`,
  });
}

/** Notes that a load has come to a file. Packages are left to Node, unless it cannot read them. */
export function reach(load: Load, file: string, specifier: string, importer: string | undefined) {
  const byUser = importer === undefined || load.reached.get(importer)?.own === true;
  const isPart =
    importer === undefined || file.endsWith(".json") || (isInstalled(importer) && isPath(specifier));
  const own = !isInstalled(file) || isTyped(file) || (byUser && isPart);
  if (own && byUser && importer) record(load, "links", `${importer}\0${specifier}`, file);
  if (!load.reached.has(file)) {
    record(load, "reached", file, { own, byEsModule: load.sources.get(importer ?? "")?.format === "module" });
    if (own && !load.sources.has(file)) watch(load, file);
  }
  return load.reached.get(file) as NonNullable<ReturnType<Load["reached"]["get"]>>;
}
