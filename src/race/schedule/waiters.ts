import { type Board, MAX_WAITERS, NOBODY, State } from "./board.js";

/** Waits and wake-ups by key, first in, first out, as for `Atomics.wait`. Every method needs the board's guard. */
export class Waiters {
  constructor(private readonly board: Board) {}

  /** Returns NOBODY if there is no room. */
  add(task: number, key: number): number {
    const { at, waiterKey, waiterTask, waiterOrder, waiterSawChange } = this.board;
    let waiter = 0;
    while (waiter < at.waiters && waiterOrder[waiter] !== 0) waiter++;
    if (waiter === MAX_WAITERS) return NOBODY;
    at.waiters = Math.max(at.waiters, waiter + 1);
    waiterKey[waiter] = key;
    waiterTask[waiter] = task;
    waiterOrder[waiter] = ++at.waiterOrder;
    waiterSawChange[waiter] = 0;
    return waiter;
  }

  remove(waiter: number): void {
    if (waiter !== NOBODY) this.board.waiterOrder[waiter] = 0;
  }

  removeThoseOf(task: number): void {
    const { at, waiterTask } = this.board;
    for (let waiter = 0; waiter < at.waiters; waiter++) if (waiterTask[waiter] === task) this.remove(waiter);
  }

  isWoken(waiter: number): boolean {
    return waiter !== NOBODY && this.board.waiterOrder[waiter] < 0;
  }

  /** Returns how many it woke. */
  wake(key: number, most: number): number {
    const { board } = this;
    const { waiterOrder, waiterTask } = board;
    const woken = this.on(key)
      .sort((a, b) => waiterOrder[a] - waiterOrder[b])
      .slice(0, most);
    for (const waiter of woken) {
      waiterOrder[waiter] *= -1;
      const task = waiterTask[waiter];
      const isAwaited = board.waiter[task] === waiter || board.waiter[task] === NOBODY;
      if (board.state[task] === State.Blocked && isAwaited) board.state[task] = State.Ready;
    }
    return woken.length;
  }

  noteChange(key: number): void {
    for (const waiter of this.on(key)) this.board.waiterSawChange[waiter] = 1;
  }

  private on(key: number): number[] {
    const { at, waiterKey, waiterOrder } = this.board;
    const found = [];
    for (let waiter = 0, end = at.waiters; waiter < end; waiter++)
      if (waiterOrder[waiter] > 0 && waiterKey[waiter] === key) found.push(waiter);
    return found;
  }
}
