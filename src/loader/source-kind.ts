import { pathToFileURL } from "node:url";
import { isEngineUrl, isRelative, isSourceFile } from "./resolve-import.js";

/** The installed package that a path lies in, or "" for none. */
function packageOf(path: string): string {
  return /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(path)?.[0] ?? "";
}

export function canCompile(file: string): boolean {
  return isSourceFile(file) && !isEngineUrl(pathToFileURL(file).href);
}

/** Whether an imported file is compiled with its importer. Packages are left to Node, unless it cannot read them. */
export function belongsToUser(file: string, specifier: string, importer: string): boolean {
  if (!canCompile(file)) return false;
  if (/\.([cm]?ts|json)$/.test(file)) return true;
  return (isRelative(specifier) || specifier.startsWith("#")) && packageOf(file) === packageOf(importer);
}

export function isInstalled(file: string): boolean {
  return packageOf(file) !== "";
}
