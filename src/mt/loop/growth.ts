import { CORES } from "../layout.js";

/** If every thread computes and none finishes anything for this long, one more lets short requests by. */
const STANDSTILL_MS = 500;
/** Where the system cannot say whether a thread computes, it counts as blocked once nothing has finished for this long. */
const PRESUMED_BLOCKED_MS = 50;
/** On a busy machine a thread that computes can be found asleep for a tick or two, as when it waits for V8's helpers. */
const LOOKS_TO_GROW = 5;

export interface ThreadLoad {
  readonly isIdle: boolean;
  readonly isComputing: boolean | undefined;
}

/** Decides whether more threads would help requests that wait. They do only if the present ones leave a core unused. */
export class Growth {
  /** How many looks in a row have found a core unused. */
  private spareLooks = 0;

  /**
   * Returns how many threads to add.
   * @param stillMs how long it is since the pool finished any request.
   */
  look(threads: readonly ThreadLoad[], waiting: number, stillMs: number): number {
    const isStill = stillMs > STANDSTILL_MS;
    if (!isStill && threads.some(({ isIdle }) => isIdle)) return 0;
    const computing = threads.filter((thread) => thread.isComputing ?? stillMs < PRESUMED_BLOCKED_MS).length;
    this.spareLooks = computing < CORES ? this.spareLooks + 1 : 0;
    if (this.spareLooks < LOOKS_TO_GROW) return isStill ? 1 : 0;
    this.spareLooks = 0;
    return Math.min(waiting, Math.max(1, threads.length - computing));
  }
}
