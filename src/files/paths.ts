import { existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";

export const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();

export const isInstalled = (file: string): boolean => /[\\/]node_modules[\\/]/.test(file);

/** Whether a specifier is a path, and not a package's name. */
export const isPath = (specifier: string): boolean => /^(\.\.?([\\/]|$)|\/|\w:\\)/.test(specifier);

/** The nearest file of this name, in the folder of `file` or one above it. */
export function findAbove(file: string, name: string): string | undefined {
  const path = join(dirname(file), name);
  if (existsSync(path)) return path;
  return dirname(file) === file ? undefined : findAbove(dirname(file), name);
}
