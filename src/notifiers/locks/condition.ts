import { invalidArgument } from "../../api/arguments.js";
import type { Condition, LockResult, Mutex } from "../../api/shared.js";
import { sync } from "../sync-observer.js";
import { ExclusiveLock } from "./mutex.js";
import { NamedLock } from "./named-lock.js";
import { SELF } from "./owner.js";
import { THREAD_SLOTS_WORDS, ThreadSlots } from "./thread-slots.js";
import { checkTimeout, Wait } from "./wait.js";

//   | turn | waiters |
//
// A signal marks one waiter's slot, so it wakes exactly one. `turn` is where the next search starts, so that
// no waiter is passed over for ever. A marked waiter that cannot use its signal passes it on.
const TURN = 0;
const WAITERS = 1;

export class SharedCondition extends NamedLock implements Condition {
  static readonly BYTES = (WAITERS + THREAD_SLOTS_WORDS) * 4;

  private readonly waiters = new ThreadSlots(this.words, WAITERS);

  constructor(buffer: SharedArrayBuffer, name: string) {
    super(buffer, "condition", name);
  }

  wait(mutex: Mutex, timeoutMs?: number): LockResult {
    if (!(mutex instanceof ExclusiveLock))
      throw invalidArgument("wait's mutex", "a mutex or a spinlock", mutex);
    checkTimeout(timeoutMs);
    mutex.checkHeldFor(this.label);
    const slot = this.waiters.join(this.label);
    mutex.unlock();

    let signalled = false;
    try {
      let relocked: LockResult;
      try {
        const wait = new Wait(this.label, timeoutMs);
        while (Atomics.load(this.words, slot) === SELF && wait.sleep(this.words, slot, SELF));
      } finally {
        signalled = Atomics.exchange(this.words, slot, 0) !== SELF;
        relocked = mutex.relock();
      }
      if (signalled) sync.observer?.acquired(this.label);
      return signalled || relocked === "owner-died" ? relocked : "timed-out";
    } catch (error) {
      if (signalled) this.wake(1);
      throw error;
    }
  }

  signal(): void {
    sync.observer?.releasing(this.label);
    this.wake(1);
  }

  broadcast(): void {
    sync.observer?.releasing(this.label);
    this.wake(Infinity);
  }

  override threadDied(threadId: number): boolean {
    if (this.waiters.evict(threadId) < 0) this.wake(1);
    return false;
  }

  private wake(most: number): void {
    const { words, waiters } = this;
    const count = waiters.end - waiters.first;
    const turn = Atomics.load(words, TURN);
    for (let step = 0, woken = 0; step < count && woken < most; step++) {
      const place = (turn + step) % count;
      const slot = waiters.first + place;
      const waiter = Atomics.load(words, slot);
      if (waiter <= 0 || Atomics.compareExchange(words, slot, waiter, -waiter) !== waiter) continue;
      Atomics.notify(words, slot);
      Atomics.store(words, TURN, place + 1);
      woken++;
    }
  }
}
