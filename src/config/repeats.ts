import type { Fault } from "./config-error.js";

/** Fails if two items have the same value at `key`. */
export function refuseRepeats<Key extends string>(
  items: (Record<Key, string> & { keyPath: string })[],
  key: Key,
  fault: Fault,
): void {
  const firstAt = new Map<string, string>();
  for (const item of items) {
    const first = firstAt.get(item[key]);
    if (first) throw fault(`${item.keyPath}.${key}`, `"${item[key]}" is already the ${key} of ${first}`);
    firstAt.set(item[key], item.keyPath);
  }
}
