import { createRequire } from "node:module";

const require = createRequire(import.meta.url);

/** Loads a package at its first use, so that a start or a thread that never needs it does not pay for it. */
export function lazyPackage<T>(name: string): () => T {
  let loaded: T | undefined;
  return () => {
    loaded ??= require(name) as T;
    return loaded;
  };
}
