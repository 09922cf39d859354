import type { LockResult } from "../../api/shared.js";
import { ownerIdOf, SELF, spansProcesses } from "./owner.js";
import type { Wait } from "./wait.js";

// Mutual exclusion in one word, which every lock with an owner is built on:
//
//   | owner: 29 bits | DIED | HUNGRY | SLEEPERS |
//
// Taking the lock and naming its owner are one step, so a thread can die anywhere and its lock can be found.
// A release wakes one sleeper, who takes over the duty to wake the next by raising SLEEPERS again. Newcomers
// may overtake it, which is fast, until a sleeper raises HUNGRY: then the lock is kept for those who slept.
// Among processes it is kept for the hungry alone, who all poll, since a wake-up would favour this process.
const FREE = 0;
const SLEEPERS = 1;
const HUNGRY = 2;
const DIED = 4;
const OWNER_SHIFT = 3;
const KEPT_FOR_SLEEPERS = HUNGRY;

const HUNGRY_AFTER_MS = 5;

export class LockWord {
  private readonly mine = SELF << OWNER_SHIFT;

  constructor(
    private readonly words: Int32Array,
    private readonly index: number,
    private readonly spins = 40,
  ) {}

  get isMine(): boolean {
    return Atomics.load(this.words, this.index) >>> OWNER_SHIFT === this.mine >>> OWNER_SHIFT;
  }

  /** Nobody holds it, and nobody is being handed it. */
  get isIdle(): boolean {
    return Atomics.load(this.words, this.index) === FREE;
  }

  /** The fast path. It can fail on a lock that has no owner, so go on to `tryAcquire` or `acquire`. */
  acquireIfIdle(): boolean {
    return Atomics.compareExchange(this.words, this.index, FREE, this.mine) === FREE;
  }

  tryAcquire(): LockResult {
    for (;;) {
      const state = Atomics.load(this.words, this.index);
      if (state >>> OWNER_SHIFT !== 0) return "timed-out";
      if (this.replace(state, state === FREE ? this.mine : this.mine | SLEEPERS)) return resultOf(state);
    }
  }

  acquire(wait: Wait): LockResult {
    for (let spin = 0; spin < this.spins; spin++) if (this.isIdle && this.acquireIfIdle()) return "ok";
    for (;;) {
      const outcome = this.acquireOrEnlist(wait);
      if (typeof outcome === "string") return outcome;
      if (!wait.sleep(this.words, this.index, outcome)) return this.tryAcquire();
    }
  }

  /** Takes the lock, or else sees to it that its release wakes somebody and gives the state to sleep on. */
  acquireOrEnlist(wait: Wait): LockResult | number {
    const isHungry = wait.hasSlept && wait.elapsed > HUNGRY_AFTER_MS;
    const flags = isHungry ? SLEEPERS | HUNGRY : SLEEPERS;
    for (;;) {
      const state = Atomics.load(this.words, this.index);
      if (state === KEPT_FOR_SLEEPERS && !(spansProcesses ? isHungry : wait.hasSlept)) return state;
      if (state >>> OWNER_SHIFT === 0) {
        if (this.replace(state, this.mine | (spansProcesses ? SLEEPERS : flags))) return resultOf(state);
      } else if (this.replace(state, state | flags)) {
        return state | flags;
      }
    }
  }

  /** @param state what `acquireOrEnlist` gave. */
  sleepAsync(wait: Wait, state: number): Promise<boolean> {
    return wait.sleepAsync(this.words, this.index, state);
  }

  /** The caller must be the owner. */
  release(): void {
    const { words, index } = this;
    const state = Atomics.compareExchange(words, index, this.mine, FREE);
    if (state === this.mine) return;
    if (state & HUNGRY) {
      Atomics.store(words, index, KEPT_FOR_SLEEPERS);
      if (spansProcesses) return;
      if (Atomics.notify(words, index, 1) > 0 || !this.replace(KEPT_FOR_SLEEPERS, FREE)) return;
    } else {
      Atomics.store(words, index, FREE);
    }
    Atomics.notify(words, index, 1);
  }

  /** Passes the lock on if that thread owned it, and gives whether it did. */
  threadDied(threadId: number): boolean {
    for (;;) {
      const state = Atomics.load(this.words, this.index);
      if (state >>> OWNER_SHIFT !== ownerIdOf(threadId)) return false;
      if (!this.replace(state, DIED)) continue;
      Atomics.notify(this.words, this.index, 1);
      return true;
    }
  }

  private replace(expected: number, state: number): boolean {
    return Atomics.compareExchange(this.words, this.index, expected, state) === expected;
  }
}

const resultOf = (takenFrom: number): LockResult => (takenFrom === DIED ? "owner-died" : "ok");
