import { createRequire, isBuiltin } from "node:module";
import { descriptorShortage } from "../diagnostics/descriptors.js";

const require = createRequire(import.meta.url);

/**
 * Loads a package at its first use, so that a start or a thread that never needs it does not pay for it.
 * While descriptors are short it throws the system's `EMFILE`, and a later call succeeds.
 */
export function lazyPackage<T>(name: string): () => T {
  let loaded: T | undefined;
  return () => {
    loaded ??= load(name) as T;
    return loaded;
  };
}

function load(name: string): unknown {
  // Node would take a package.json that it cannot open for missing, and remember that for good.
  const shortage = isBuiltin(name) ? undefined : descriptorShortage();
  if (shortage) throw shortage;
  return require(name);
}
