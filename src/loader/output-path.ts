// Compiled files mirror their sources' paths: /app/a.ts becomes <folder>/app/a.ts.mjs.
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Translation } from "./translate.js";

export function outputPath(folder: string, source: string, format: Translation["format"]): string {
  return join(folder, source.replace(/^(\w):/, "$1")) + (format === "module" ? ".mjs" : ".cjs");
}

export function findOutput(folder: string, source: string): string | undefined {
  return [outputPath(folder, source, "module"), outputPath(folder, source, "commonjs")].find(existsSync);
}
