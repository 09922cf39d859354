import { HeddleError } from "../api/errors.js";

/**
 * @param keyPath such as `vhosts[0].contexts[1].handler`, or "" for the whole configuration.
 * @param problem follows the key path and a colon.
 */
export function configError(file: string | undefined, keyPath: string, problem: string): HeddleError {
  const where = `Invalid configuration${file ? ` in ${file}` : ""}${keyPath ? `: ${keyPath}` : ""}`;
  return new HeddleError("HEDDLE_INVALID_CONFIG", `${where}: ${problem}`);
}

/** Makes the error for one key of one configuration. */
export type Fault = (keyPath: string, problem: string) => HeddleError;

/** The path of `key` inside `parent`, written as in JavaScript. */
export function keyPathOf(parent: string, key: string | number): string {
  if (typeof key === "number") return `${parent}[${key}]`;
  if (!/^[\w$-]+$/.test(key)) return `${parent}[${JSON.stringify(key)}]`;
  return parent ? `${parent}.${key}` : key;
}
