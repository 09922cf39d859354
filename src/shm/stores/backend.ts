import type { StoreOperation } from "../shared-request.js";

/** What `get` (stored bytes, or nothing), `set` (nothing), `add`, `delete` and `incr` give. */
export type StoreAnswer = Uint8Array | boolean | number | undefined;

/** Where one store is kept. Operations take effect in the order of the calls, each as one atomic step. */
export interface Backend {
  run(operation: StoreOperation): Promise<StoreAnswer>;
  /** Called when no operation is under way. */
  close(): Promise<void>;
}
