// What TypeScript would make of a file's surroundings: its tsconfig.json, and the files that its imports name.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { messageOf } from "../api/errors.js";
import { findAbove, isFile, isInstalled, isPath } from "../files/paths.js";
import { readText } from "../files/read-text.js";

interface Tsconfig {
  path: string;
  compilerOptions?: { emitDecoratorMetadata?: boolean };
  /** The paths that an alias may stand for. */
  match?: ((specifier: string) => string[]) | null;
}

const EXTENSIONS = [".ts", ".tsx", ".mts", ".jsx", ".js", ".mjs", ".cts", ".cjs", ".json"];
const require = createRequire(import.meta.url);

/** Whether a file must be translated. */
export const isTyped = (file: string): boolean => /\.([cm]?ts|[jt]sx)$/i.test(file);
export const isSource = (file: string): boolean => isTyped(file) || /\.([cm]?js|json)$/i.test(file);

/** The files that a path may stand for. As in TypeScript itself, x.ts wins over an x.js that was built from it. */
export function candidates(path: string): string[] {
  const typed = [path.replace(/\.([cm]?)js(x?)$/, ".$1ts$2"), path.replace(/\.js$/, ".tsx")];
  const named = [...typed, path, path.replace(/\.js$/, ".jsx"), ...EXTENSIONS.map((end) => path + end)];
  return [...named, ...EXTENSIONS.map((end) => join(path, `index${end}`))];
}

function locate(path: string): string | undefined {
  const found = candidates(path).find(isFile);
  const isPackage = (!found || dirname(found) === resolve(path)) && existsSync(join(path, "package.json"));
  return isPackage ? require.resolve(path) : found;
}

/** Reads each tsconfig.json once, so a reload needs a new one. */
export class Project {
  readonly #tsconfigs = new Map<string, Tsconfig>();

  constructor(
    private readonly onRead: (file: string) => void,
    readonly warn: (warning: string) => void,
  ) {}

  /** Where an import may lead, before any extension is tried. Nowhere, if it names a package. */
  pathsOf(specifier: string, importer: string): string[] {
    if (!isPath(specifier)) return this.tsconfigOf(importer)?.match?.(specifier) ?? [];
    return [resolve(importer, "..", specifier) + (/[./]$/.test(specifier) ? "/" : "")];
  }

  find(specifier: string, importer: string): string | undefined {
    return this.pathsOf(specifier, importer).map(locate).find(Boolean);
  }

  tsconfigOf(file: string): Tsconfig | undefined {
    const path = isInstalled(file) ? undefined : findAbove(file, "tsconfig.json");
    if (path && !this.#tsconfigs.has(path)) this.#tsconfigs.set(path, this.#read(path));
    return path ? this.#tsconfigs.get(path) : undefined;
  }

  #read(path: string): Tsconfig {
    const { parseTsconfig, createPathsMatcher }: typeof import("get-tsconfig") = require("get-tsconfig");
    // The reader's cache gives it text that may have been UTF-16, and shows which files `extends` led to.
    const reads = new Map([[`readFileSync:${path}:utf8`, readText(path).text]]);
    try {
      const config = parseTsconfig(path, reads);
      return { ...config, path, match: createPathsMatcher({ path, config }) };
    } catch (error) {
      this.warn(`${path} is ignored, because it cannot be read: ${messageOf(error)}`);
      return { path };
    } finally {
      for (const key of reads.keys()) if (key.startsWith("readFileSync:")) this.onRead(key.slice(13, -5));
    }
  }
}
