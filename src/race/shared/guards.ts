import { threadId } from "node:worker_threads";

// The detector's own locks: one word each, 0 or the holder's thread id plus 1. A thread takes them only in
// the order schedule, clock, line, table.
//
//   | clock stripes | line stripes | table | schedule |
const STRIPES = 1024;
const SPINS = 200;
/** The loop cannot hear of a holder's death while it waits, so a guard that is held this long is taken over. */
const PATIENCE_MS = 1000;
const ME = threadId + 1;

export const clockGuard = (entry: number): number => entry & (STRIPES - 1);
export const lineGuard = (line: number): number => STRIPES + (line & (STRIPES - 1));
export const TABLE_GUARD = 2 * STRIPES;
export const SCHEDULE_GUARD = TABLE_GUARD + 1;

export class Guards {
  static readonly BYTES = (SCHEDULE_GUARD + 1) * 4;
  private readonly words: Int32Array;

  constructor(buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer);
  }

  enter(guard: number): void {
    if (Atomics.compareExchange(this.words, guard, 0, ME) !== 0) this.waitFor(guard);
  }

  leave(guard: number): void {
    Atomics.store(this.words, guard, 0);
  }

  freeThoseOf(deadThreadId: number): void {
    for (let guard = 0; guard < this.words.length; guard++) {
      Atomics.compareExchange(this.words, guard, deadThreadId + 1, 0);
    }
  }

  private waitFor(guard: number): void {
    let deadline = Infinity;
    for (let tries = 0; ; tries++) {
      const holder = Atomics.compareExchange(this.words, guard, 0, ME);
      if (holder === 0) return;
      if (tries < SPINS) continue;
      const now = performance.now();
      deadline = Math.min(deadline, now + PATIENCE_MS);
      if (now < deadline) Atomics.wait(this.words, guard, holder, 0.05);
      else if (Atomics.compareExchange(this.words, guard, holder, ME) === holder) return;
    }
  }
}
