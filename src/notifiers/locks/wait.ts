import { checkMilliseconds } from "../../api/arguments.js";
import { HeddleError } from "../../api/errors.js";
import { type LockSleep, sync } from "../sync-observer.js";
import { thisThread } from "../this-thread.js";
import { spansProcesses } from "./owner.js";

/** A sleeper looks up this often: for a cancelled request, and for a wake-up that died with its thread. */
const SLICE_MS = 20;
/** The loop can have thousands of promises waiting, and no request of its own to cancel. */
const LOOP_ASYNC_SLICE_MS = 500;
const LOOP_LIMIT_MS = 1000;
/** Among processes a sleep lasts this share of the wait so far, and at most a quarter of a slice. */
const POLL_SHARE = 1 / 8;
const SHORTEST_POLL_MS = 0.05;
/** Timers count whole milliseconds. */
const SHORTEST_ASYNC_POLL_MS = 1;

export function checkTimeout(timeoutMs: number | undefined): void {
  if (timeoutMs !== undefined) checkMilliseconds("A wait's timeoutMs", timeoutMs);
}

/** One call's waiting, over any number of sleeps. The caller looks at its condition again after each. */
export class Wait {
  hasSlept = false;
  private readonly start = performance.now();

  /** @param what is waited for, as in `mutex "jobs"`. */
  constructor(
    private readonly what: string,
    private readonly timeoutMs = Infinity,
    private readonly cancellable = true,
  ) {}

  get elapsed(): number {
    return performance.now() - this.start;
  }

  /** Sleeps a while if `words[index]` is still `expected`. Returns false once the time has run out. */
  sleep(words: Int32Array, index: number, expected: number): boolean {
    const scheduled = sync.scheduler?.sleep(this.describe(words, index, expected));
    if (scheduled !== undefined) return scheduled;
    const left = this.timeLeft();
    if (left <= 0) return false;
    if (!thisThread.mayBlock && this.timeoutMs > LOOP_LIMIT_MS && this.elapsed >= LOOP_LIMIT_MS) {
      throw new HeddleError(
        "HEDDLE_LOOP_BLOCKED",
        `The event loop waited a second for ${this.what}. Wait in a threaded handler, or use a mutex's lock_async()`,
      );
    }
    if (
      this.cancellable &&
      this.timeoutMs > LOOP_LIMIT_MS &&
      this.elapsed >= LOOP_LIMIT_MS &&
      thisThread.isShared()
    ) {
      // Whoever it waits for may in turn be waiting for one of the requests that it holds up.
      throw new HeddleError(
        "HEDDLE_LOCK_MISUSE",
        `A request blocked its thread for a second waiting for ${this.what}, though its handler's concurrency is above 1. Use a mutex's lock_async()`,
      );
    }
    thisThread.setWaitingForLock(true);
    const outcome = Atomics.wait(
      words,
      index,
      expected,
      Math.min(left, this.sleepTime(SLICE_MS, SHORTEST_POLL_MS)),
    );
    thisThread.setWaitingForLock(false);
    this.hasSlept ||= outcome !== "not-equal";
    return true;
  }

  /** The same without blocking, and so without the loop's limit. */
  async sleepAsync(words: Int32Array, index: number, expected: number): Promise<boolean> {
    const scheduled = sync.scheduler?.sleepAsync(this.describe(words, index, expected));
    if (scheduled !== undefined) return scheduled;
    const left = this.timeLeft();
    if (left <= 0) return false;
    const slice = thisThread.mayBlock ? SLICE_MS : LOOP_ASYNC_SLICE_MS;
    const sleep = Atomics.waitAsync(
      words,
      index,
      expected,
      Math.min(left, this.sleepTime(slice, SHORTEST_ASYNC_POLL_MS)),
    );
    if (!sleep.async) return true;
    thisThread.setWaitingForLock(true);
    await sleep.value;
    thisThread.setWaitingForLock(false);
    this.hasSlept = true;
    return true;
  }

  private sleepTime(slice: number, shortest: number): number {
    return spansProcesses ? Math.min(Math.max(this.elapsed * POLL_SHARE, shortest), slice / 4) : slice;
  }

  private describe(words: Int32Array, index: number, expected: number): LockSleep {
    return { wait: this, what: this.what, timeoutMs: this.timeoutMs, words, index, expected };
  }

  /** A cancelled request is spared its first slice, so that its `finally` blocks can still take a busy lock. */
  private timeLeft(): number {
    const { elapsed } = this;
    if (this.cancellable && elapsed >= Math.min(SLICE_MS, this.timeoutMs)) thisThread.throwIfCancelled();
    return this.timeoutMs - elapsed;
  }
}
