import { HeddleError } from "../api/errors.js";
import { LockWord } from "../notifiers/locks/lock-word.js";
import { Wait } from "../notifiers/locks/wait.js";

// A pool's lock, and the undo log that makes each change under it all or nothing:
//
//   | lock | length | entries: pairs of a word's index and its old value |
//
// A word's old value is logged before the word changes, and one store empties the log. So wherever a thread
// is killed, the next holder of the lock can undo what it had begun. Only the lock's holder touches the
// log or the words that it covers.
const LOCK = 0;
const LENGTH = 1;
const ENTRIES = 2;
/** The largest step, which replaces a table's entry, writes under 50 words. */
const MAX_ENTRIES = 127;

export const JOURNAL_WORDS = ENTRIES + MAX_ENTRIES * 2;

export class Journal {
  private readonly lock: LockWord;

  /** @param label names the pool in errors. */
  constructor(
    private readonly words: Int32Array,
    private readonly base: number,
    private readonly label: string,
  ) {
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
    const { words, base } = this;
    const length = words[base + LENGTH];
    const entry = base + ENTRIES + length * 2;
    words[entry] = index;
    words[entry + 1] = words[index];
    words[base + LENGTH] = length + 1;
    words[index] = value;
  }

  /** Makes the writes so far stand. A step of unbounded length calls this as it goes. */
  commit(): void {
    this.words[this.base + LENGTH] = 0;
  }

  threadDied(threadId: number): void {
    this.lock.threadDied(threadId);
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
      words[words[entry]] = words[entry + 1];
      words[base + LENGTH] = length - 1;
    }
  }
}
