// Shared memory that is not checked has no name that other threads know, so all its words share one clock. That
// would hide races, since any two atomics on it give order. A buffer that checked code has made, and has not sent
// anywhere, is known to be no other, and each of its words has a clock of its own.
import { isSharedArrayBuffer } from "node:util/types";
import { threadId } from "node:worker_threads";
import { sharedBuffersIn } from "../check/crossing.js";
import { likelyChecker } from "../check/live-checkers.js";
import type { SyncClock } from "../shared/sync-clocks.js";
import { type Clock, join, newClock } from "../shared/timeline.js";

export type WordClock = Pick<SyncClock, "clock" | "guard" | "isCrowded">;

export class PrivateBuffer {
  private static count = 0;
  /** Tells it from the others of every thread. */
  readonly number = (threadId % 0x400) * 0x100 + (PrivateBuffer.count++ % 0x100);
  private readonly clocks = new Map<number, WordClock>();

  clockOf(key: number): WordClock {
    let entry = this.clocks.get(key);
    if (entry === undefined) {
      entry = { clock: newClock(), guard: 0, isCrowded: false };
      this.clocks.set(key, entry);
    }
    return entry;
  }

  releaseAll(into: Clock): void {
    for (const { clock } of this.clocks.values()) join(into, clock);
  }
}

const buffers = new WeakMap<object, PrivateBuffer>();
let hasAny = false;

export const privateBufferOf = (buffer: object): PrivateBuffer | undefined => buffers.get(buffer);

export function notePrivate(buffer: unknown): void {
  if (!isSharedArrayBuffer(buffer)) return;
  buffers.set(buffer, new PrivateBuffer());
  hasAny = true;
}

export function noteEscaped(value: unknown): void {
  const state = hasAny ? likelyChecker()?.state : undefined;
  if (state === undefined) return;
  for (const buffer of sharedBuffersIn(value)) {
    const common = state.atomicClocks.find(0, 0);
    state.guards.enter(common.guard);
    buffers.get(buffer)?.releaseAll(common.clock);
    state.guards.leave(common.guard);
    buffers.delete(buffer);
  }
}
