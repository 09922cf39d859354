import { createRequire } from "node:module";

const require = createRequire(import.meta.url);

/**
 * Imports a file, named from this folder. `require` reads a large graph of files in two thirds of the time
 * that `import` takes, but no import of the same files may be under way.
 */
export async function loadNow<Exports>(specifier: string): Promise<Exports> {
  const canRequire = (process.features as { require_module?: boolean }).require_module;
  return canRequire ? require(specifier) : import(specifier);
}
