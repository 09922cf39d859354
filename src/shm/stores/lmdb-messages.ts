import type { StoreAnswer, StoreOperation } from "./operations.js";

/** A message ends with the value that takes it past this size. */
export const BATCH_BYTES = 4 * 2 ** 20;

/** To the LMDB process: operations on one store, in order. The next batch follows this one's answer. */
export interface Batch {
  folder: string;
  operations: StoreOperation[];
}

export type Outcome = StoreAnswer | { error: string };

/** From the LMDB process: the outcomes of the batch's first operations, at least one. The rest have not run. */
export type BatchAnswer = Outcome[];
