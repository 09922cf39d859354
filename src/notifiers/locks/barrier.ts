import type { Barrier } from "../../api/shared.js";
import { sync } from "../sync-observer.js";
import { NamedLock } from "./named-lock.js";
import { checkTimeout, Wait } from "./wait.js";

//   | round: 20 bits | arrived: 12 bits |
//
// One word, so that the last arrival and another's giving up cannot both happen.
const STATE = 0;
const ROUND_SHIFT = 12;

export const MAX_PARTIES = (1 << ROUND_SHIFT) - 1;

export class SharedBarrier extends NamedLock implements Barrier {
  static readonly BYTES = 4;

  constructor(
    buffer: SharedArrayBuffer,
    name: string,
    private readonly parties: number,
  ) {
    super(buffer, "barrier", name);
  }

  wait(timeoutMs?: number): "ok" | "timed-out" {
    checkTimeout(timeoutMs);
    const round = this.arrive();
    const wait = new Wait(this.label, timeoutMs);
    let withdrew: boolean;
    try {
      let state: number;
      do state = Atomics.load(this.words, STATE);
      while (state >>> ROUND_SHIFT === round && wait.sleep(this.words, STATE, state));
    } finally {
      withdrew = this.withdraw(round);
    }
    if (withdrew) return "timed-out";
    sync.observer?.acquired(this.channel(round));
    return "ok";
  }

  /** Returns the round that was joined. */
  private arrive(): number {
    for (;;) {
      const state = Atomics.load(this.words, STATE);
      const round = state >>> ROUND_SHIFT;
      const isLast = (state & MAX_PARTIES) + 1 === this.parties;
      sync.observer?.releasing(this.channel(round));
      const next = isLast ? (round + 1) << ROUND_SHIFT : state + 1;
      if (Atomics.compareExchange(this.words, STATE, state, next) !== state) continue;
      if (isLast) Atomics.notify(this.words, STATE);
      return round;
    }
  }

  /** Returns false if the round is complete. */
  private withdraw(round: number): boolean {
    for (;;) {
      const state = Atomics.load(this.words, STATE);
      if (state >>> ROUND_SHIFT !== round) return false;
      if (Atomics.compareExchange(this.words, STATE, state, state - 1) === state) return true;
    }
  }

  /** Rounds alternate, or a thread slow to leave would seem to follow a quick one's next arrival. */
  private channel(round: number): string {
    return `${this.label} ${round & 1}`;
  }
}
