/** Arguments have been checked, and values are in their stored form. `ttlMs` is 0 for none. */
export type StoreOperation =
  | { op: "get" | "delete"; key: string }
  | { op: "set" | "add"; key: string; value: Uint8Array; ttlMs: number }
  | { op: "incr"; key: string; by: number; ttlMs: number };

export type StoreRequest = StoreOperation & { store: string };

/** What `get` (stored bytes, or nothing), `set` (nothing), `add`, `delete` and `incr` return. */
export type StoreAnswer = Uint8Array | boolean | number | undefined;
