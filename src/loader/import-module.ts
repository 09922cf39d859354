import { HeddleError } from "../api/errors.js";
import type { Module } from "../api/module.js";
import { importCompiled } from "./import-compiled.js";
import { findModuleProblem } from "./module-shape.js";

/** Imports a module from a URL that `compileModules` gave, and checks its default export. */
export async function importModule(url: string, sourcePath: string): Promise<Module> {
  const exports = await importCompiled(url, sourcePath);
  const problem =
    exports.default === undefined
      ? "it has no default export. Write: export default defineModule({ ... })"
      : findModuleProblem(exports.default);
  if (problem)
    throw new HeddleError("HEDDLE_INVALID_MODULE", `${sourcePath} is not a valid module: ${problem}`);
  return exports.default as Module;
}
