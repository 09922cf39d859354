import { HeddleError } from "../api/errors.js";
import { LockWord } from "../notifiers/locks/lock-word.js";
import { Wait } from "../notifiers/locks/wait.js";

// A pool's lock, and the undo log that makes each change under it all or nothing:
//
//   | lock | length | entries: pairs of a word's index and its old value |
//
// A word's old value is logged before the word changes, and one store empties the log. So wherever a thread
// is killed, the next holder of the lock can undo what it had begun. Only the lock's holder touches the
// log or the words that it covers. An entry with a negative index stands for a run of bytes: it holds their
// offset, negated, and their length, and the old bytes lie in the undo space.
const LOCK = 0;
const LENGTH = 1;
const ENTRIES = 2;
/** The largest step, which replaces a table's entry, writes under 50 words. */
const MAX_ENTRIES = 127;

export const JOURNAL_WORDS = ENTRIES + MAX_ENTRIES * 2;

export class Journal {
  private readonly lock: LockWord;
  private readonly bytes: Uint8Array;
  private readonly saved: Uint8Array | undefined;

  /** @param label names the pool in errors. */
  constructor(
    private readonly words: Int32Array,
    private readonly base: number,
    private readonly label: string,
    undoSpace?: SharedArrayBuffer,
  ) {
    this.bytes = new Uint8Array(words.buffer, 0, words.byteLength);
    this.saved = undoSpace && new Uint8Array(undoSpace, 0, undoSpace.byteLength);
    this.lock = new LockWord(words, base + LOCK, 400);
  }

  /** Runs `step` under the lock. What it wrote stands if it returns, and is undone if it throws. */
  transact<T>(step: () => T): T {
    if (!this.lock.acquireIfIdle()) this.waitForLock();
    try {
      this.undo();
      const result = step();
      this.commit();
      return result;
    } finally {
      // After a throw too, the log is left for the next holder to undo.
      this.lock.release();
    }
  }

  write(index: number, value: number): void {
    this.log(index, this.words[index]);
    this.words[index] = value;
  }

  /**
   * Writes a run of bytes, as the last write of a step. A thread is never stopped inside one native copy, but
   * a process can be killed there. So a pool that spans processes has an undo space to save the old bytes in.
   */
  overwrite(offset: number, value: Uint8Array): void {
    if (this.saved) {
      this.saved.set(this.bytes.subarray(offset, offset + value.length));
      this.log(-offset, value.length);
    }
    this.bytes.set(value, offset);
  }

  /** Makes the writes so far stand. A step of unbounded length calls this as it goes. */
  commit(): void {
    this.words[this.base + LENGTH] = 0;
  }

  threadDied(threadId: number): void {
    this.lock.threadDied(threadId);
  }

  private log(index: number, old: number): void {
    const { words, base } = this;
    const length = words[base + LENGTH];
    const entry = base + ENTRIES + length * 2;
    words[entry] = index;
    words[entry + 1] = old;
    words[base + LENGTH] = length + 1;
  }

  private waitForLock(): void {
    if (this.lock.isMine) {
      throw new HeddleError("HEDDLE_SHM_MISUSE", `A table's compare function must not use its ${this.label}`);
    }
    // Holders are brief, and a cancelled request must still be able to free what it allocated.
    this.lock.acquire(new Wait(this.label, Infinity, false));
  }

  /** Safe to be killed in, and to run again. */
  private undo(): void {
    const { words, base } = this;
    for (let length = words[base + LENGTH]; length > 0; length--) {
      const entry = base + ENTRIES + (length - 1) * 2;
      const index = words[entry];
      if (index >= 0) words[index] = words[entry + 1];
      else if (this.saved) this.bytes.set(this.saved.subarray(0, words[entry + 1]), -index);
      words[base + LENGTH] = length - 1;
    }
  }
}
