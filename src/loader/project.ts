// What package.json and tsconfig.json say of a file.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { messageOf } from "../api/errors.js";
import { loadError } from "./load-error.js";
import { type Load, record, watch } from "./loads.js";
import { readText } from "./read-text.js";

interface Tsconfig {
  path: string;
  compilerOptions?: { emitDecoratorMetadata?: boolean };
  /** The paths that an alias may stand for. */
  match?: ((specifier: string) => string[]) | null;
}

const tsconfigs = new Map<string, Tsconfig>();

export const isInstalled = (file: string): boolean => /[\\/]node_modules[\\/]/.test(file);

function findAbove(file: string, name: string): string | undefined {
  const path = join(dirname(file), name);
  if (existsSync(path)) return path;
  return dirname(file) === file ? undefined : findAbove(dirname(file), name);
}

/** Nothing for a file that lies in no package. */
export function packageType(file: string): string | undefined {
  const path = findAbove(file, "package.json");
  try {
    return path && (JSON.parse(readText(path).text).type ?? "commonjs");
  } catch (error) {
    throw loadError(`${path}`, messageOf(error));
  }
}

export function tsconfigOf(load: Load, file: string): Tsconfig | undefined {
  const path = isInstalled(file) ? undefined : findAbove(file, "tsconfig.json");
  if (!path || tsconfigs.has(load.id + path)) return tsconfigs.get(load.id + path);
  const reader: typeof import("get-tsconfig") = createRequire(import.meta.url)("get-tsconfig");
  const reads = new Map([[`readFileSync:${path}:utf8`, readText(path).text]]);
  const tsconfig: Tsconfig = { path };
  try {
    const config = reader.parseTsconfig(path, reads);
    Object.assign(tsconfig, config, { match: reader.createPathsMatcher({ path, config }) });
  } catch (error) {
    record(load, "warnings", `${path} is ignored, because it cannot be read: ${messageOf(error)}`, true);
  }
  // The reader's cache shows which files `extends` led to.
  for (const key of reads.keys()) if (key.startsWith("readFileSync:")) watch(load, key.slice(13, -5));
  tsconfigs.set(load.id + path, tsconfig);
  return tsconfig;
}
