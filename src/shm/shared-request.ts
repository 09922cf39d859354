import type { LockKind } from "./lock-kinds.js";
import type { StoreRequest } from "./stores/operations.js";

/** The `api` call that opens it. Each has its own names. */
export type SharedKind = LockKind | "shared_buffer" | "shm_pool_init";

/** Finds or creates named memory. The answer is an {@link Opened}. */
export interface OpenRequest {
  op: "open";
  kind: SharedKind;
  name: string;
  /** The bytes, permits or parties to create it with. */
  size: number;
  /** Of the thread that asks. The event loop leaves it out. */
  threadId?: number;
}

export interface Opened {
  buffer: SharedArrayBuffer;
  /** What it was created with. */
  size: number;
  /** Where memory spans processes: what the asking thread is called in its locks. */
  serverId?: number;
  /** For a pool that spans processes: see `Journal.overwrite`. */
  undoSpace?: SharedArrayBuffer;
}

/** What a thread, or the loop itself, asks of the SharedService. */
export type SharedRequest = OpenRequest | StoreRequest;
