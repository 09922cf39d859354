import { HeddleError } from "../../api/errors.js";
import { ownerIdOf, SELF } from "./owner.js";

// A set of threads, such as a lock's readers. Unlike a count, it lets a dead thread be taken out:
//
//   | how many slots have ever been used | slots: each 0, an owner id, or a negated one for a marked thread |
const MAX_THREADS = 1023;

export const THREAD_SLOTS_WORDS = 1 + MAX_THREADS;

export class ThreadSlots {
  /** The index of the first slot in `words`. */
  readonly first: number;

  constructor(
    private readonly words: Int32Array,
    private readonly usedIndex: number,
  ) {
    this.first = usedIndex + 1;
  }

  /** The index past the last slot that can be occupied. */
  get end(): number {
    return this.first + Atomics.load(this.words, this.usedIndex);
  }

  /** Adds this thread, and gives the index of its slot. */
  join(what: string): number {
    const { words, first } = this;
    for (let count = 0; count < MAX_THREADS; count++) {
      // The slot is counted before it is filled, so whoever looks after the join looks far enough.
      Atomics.compareExchange(words, this.usedIndex, count, count + 1);
      if (Atomics.compareExchange(words, first + count, 0, SELF) === 0) return first + count;
    }
    throw new HeddleError("HEDDLE_LOCK_MISUSE", `More than ${MAX_THREADS} threads are using ${what} at once`);
  }

  /** Takes a dead thread out, and gives what its slot held, or 0. */
  evict(threadId: number): number {
    for (let slot = this.first, end = this.end; slot < end; slot++) {
      if (Math.abs(Atomics.load(this.words, slot)) !== ownerIdOf(threadId)) continue;
      const held = Atomics.exchange(this.words, slot, 0);
      Atomics.notify(this.words, slot);
      return held;
    }
    return 0;
  }
}
