import { isMainThread } from "node:worker_threads";
import type { Site } from "../reports/sites.js";
import { hashText } from "../shared/name-table.js";
import { type Board, Need, NOBODY, State, Verdict } from "./board.js";
import type { Scheduler } from "./scheduler.js";
import { supervise, TICK_MS } from "./supervisor.js";
import { record, recordResult, type Step } from "./trace.js";

/** Other threads supervise too, though seldom, as the main thread may be the one that is stuck. */
const PARK_MS = isMainThread ? TICK_MS : 250;
const STEPS_PER_TICK = 2048;

/** What a task needs to know of its surroundings. */
export interface TaskHost {
  /** The thread's number on the board. */
  readonly thread: number;
  /** How many steps a task may take once its schedule is over, so that `finally` blocks can run. */
  readonly stepsToUnwind: number;
  /** How many plain writes to shared memory this thread has made. */
  plainWrites(): number;
  locksHeld(): string[];
  /** The schedule is over, and the task would wait or go on for ever. */
  abandon(): never;
}

export interface Wait {
  /** What a wake-up names. A plain sleep has none. */
  key?: number;
  /** In virtual time. */
  deadline: number;
  /** As in `mutex "jobs"`. */
  what: string;
  site: Site;
  /** Whether the word that it waits on differs by now. */
  hasChanged?(): boolean;
}

const siteHashes = new Map<Site, number>();

export function hashOfSite(site: Site): number {
  let hash = siteHashes.get(site);
  if (hash === undefined) {
    hash = hashText(site);
    siteHashes.set(site, hash);
  }
  return hash;
}

/** One thread's handle on a request, or on a thread of a program, for one schedule. */
export class Task {
  readonly board: Board;
  /** Counts its stops, so that an asynchronous one can tell that it has been overtaken. */
  stops = 0;
  private readonly round: number;
  private lastStep = -1;
  private writesSeen: number;
  private stepsAfterEnd = 0;
  /** Another thread has made it ready, and it has not yet waited for that turn. */
  isTurnOwed = false;
  /** While it is blocked: whether it need not be any more. */
  private isDue: (() => boolean) | undefined;

  constructor(
    readonly scheduler: Scheduler,
    readonly index: number,
    private readonly host: TaskHost,
  ) {
    this.board = scheduler.board;
    this.round = this.board.at.round;
    this.writesSeen = host.plainWrites();
  }

  /** Its schedule has ended. */
  get isOver(): boolean {
    const { at } = this.board;
    return at.round !== this.round || at.verdict !== Verdict.None;
  }

  /** False once it has finished or gone on to another thread. What it left behind here runs uncontrolled. */
  get isHere(): boolean {
    const { board, index } = this;
    return (
      board.at.round === this.round &&
      board.thread[index] === this.host.thread &&
      board.state[index] !== State.Done
    );
  }

  get now(): number {
    return this.board.at.now;
  }

  /** A scheduling point: returns when it is this task's turn to take the step. */
  step(step: Step): void {
    this.stop(State.Ready, true, () => this.approach(step));
    this.park();
    if (this.isOver) {
      if (++this.stepsAfterEnd > this.host.stepsToUnwind) this.host.abandon();
      return;
    }
    this.record(step, !step.isEager);
    if (this.stops % STEPS_PER_TICK === 0) supervise(this.scheduler);
  }

  /** Adds a step to the trace without giving up the turn. */
  record(step: Step, isChoice = false): void {
    if (!this.isOver) this.lastStep = record(this.board, this.index, step, isChoice);
  }

  /** Records the step that a turn was given for. */
  took(step: Step): void {
    this.board.locked(() => this.isOver || this.approach(step));
    this.record(step);
  }

  /** Adds what the last step returned to the trace. */
  returned(result: unknown): void {
    if (!this.isOver && this.lastStep >= 0) recordResult(this.board, this.lastStep, result);
  }

  /** Blocks the thread. Returns false if the deadline came first. */
  wait(wait: Wait): boolean {
    const waiter = this.enlist(wait);
    try {
      for (;;) {
        if (this.isOver) this.host.abandon();
        if (this.isWoken(waiter, wait)) return true;
        if (this.now >= wait.deadline) return false;
        this.stop(
          State.Blocked,
          true,
          () => this.describe(wait, waiter),
          () => this.isWoken(waiter, wait),
        );
        this.park();
      }
    } finally {
      this.delist(waiter);
    }
  }

  /** Lets others run first if the event loop is blocked by one of them, since this task may be about to call it. */
  awaitFreeLoop(): void {
    if (this.isOver || !this.scheduler.isPinned(0)) return;
    this.stop(State.Ready, true, () => {
      this.board.need[this.index] = Need.LoopIfPossible;
    });
    this.park();
  }

  /** Stops until one of its waiters is woken or the deadline comes, unless `isDue()` holds. Then call a `park`. */
  idle(wait: Wait, pins: boolean, isDue: () => boolean, isEager: boolean): void {
    const prepare = () => {
      this.describe(wait, NOBODY);
      this.board.isEager[this.index] = Number(isEager);
    };
    this.stop(State.Blocked, pins, prepare, isDue);
  }

  enlist({ key, deadline }: Wait): number {
    const { board, scheduler } = this;
    return board.locked(() => {
      if (this.isOver) return NOBODY;
      if (board.repeats[this.index] === 0 && deadline < Infinity)
        board.at.horizon = Math.max(board.at.horizon, deadline);
      if (key === undefined) return NOBODY;
      const waiter = scheduler.waiters.add(this.index, key);
      if (waiter === NOBODY) scheduler.end(Verdict.CutOff);
      return waiter;
    });
  }

  delist(waiter: number): void {
    this.board.locked(() => this.isOver || this.scheduler.waiters.remove(waiter));
  }

  /** A change that no checked code made comes from out of sight, and so may a wake-up that was not seen. */
  isWoken(waiter: number, { hasChanged }: Wait): boolean {
    if (waiter === NOBODY) return false;
    return (
      this.scheduler.waiters.isWoken(waiter) || (!this.board.waiterSawChange[waiter] && !!hasChanged?.())
    );
  }

  /** Blocks the thread until the task has the turn, or the schedule is over. */
  park(): void {
    const { signals } = this.board;
    this.isTurnOwed = false;
    for (;;) {
      const signal = Atomics.load(signals, this.index);
      if (this.mayGo) return;
      if (Atomics.wait(signals, this.index, signal, PARK_MS) === "timed-out") supervise(this.scheduler);
      else this.lookAgain();
    }
  }

  async parkAsync(): Promise<void> {
    const { signals } = this.board;
    for (const { stops } = this; stops === this.stops; ) {
      const signal = Atomics.load(signals, this.index);
      if (this.mayGo) {
        this.isTurnOwed = false;
        return;
      }
      await Atomics.waitAsync(signals, this.index, signal).value;
      if (stops === this.stops) this.lookAgain();
    }
  }

  /** It is in no thread until another task puts it back. */
  leave(): void {
    this.board.locked(() => {
      if (this.isOver) return;
      this.notePlainWrites();
      this.board.thread[this.index] = NOBODY;
    });
  }

  /** Keeps the thread of a task that is done from other work, unless somebody may be waiting for a thread. */
  linger(): void {
    const { signals, at } = this.board;
    for (;;) {
      const signal = Atomics.load(signals, this.index);
      if (this.isOver || at.lost > 0) return;
      Atomics.wait(signals, this.index, signal, PARK_MS);
    }
  }

  finish(): void {
    this.stop(State.Done, false);
  }

  /** Needs the guard. */
  notePlainWrites(): void {
    const writes = this.host.plainWrites();
    if (writes !== this.writesSeen) this.scheduler.noteChange();
    this.writesSeen = writes;
  }

  /** A blocked task is signalled only by the supervisor, when nothing in sight can run. */
  private lookAgain(): void {
    const { state } = this.board;
    if (state[this.index] !== State.Blocked) return;
    this.scheduler.whileActive(() => {
      if (!this.isOver && state[this.index] === State.Blocked && this.isDue?.())
        state[this.index] = State.Ready;
    });
  }

  private get mayGo(): boolean {
    const state = this.board.state[this.index];
    return this.isOver || state === State.Running || state === State.Lost;
  }

  private approach({ site, index = 0, isEager = false }: Step): number {
    const { board } = this;
    board.isEager[this.index] = Number(isEager || site.includes("node_modules"));
    if (site !== "") board.site[this.index] = board.labels.numberOf(site);
    return this.scheduler.approach(this.index, hashOfSite(site), index);
  }

  private describe({ what, site, deadline }: Wait, waiter: number): undefined {
    const { board, index } = this;
    board.waiter[index] = waiter;
    board.deadline[index] = deadline;
    board.isEager[index] = 0;
    board.waitsFor[index] = board.labels.numberOf(what);
    board.site[index] = site === "" ? 0 : board.labels.numberOf(site);
    board.holds[index] = board.labels.numberOf(JSON.stringify(this.host.locksHeld()));
  }

  private stop(state: number, pins: boolean, prepare?: () => number | void, isDue?: () => boolean): void {
    const { board } = this;
    if (this.isTurnOwed) this.park();
    this.stops++;
    this.isDue = isDue;
    board.locked(() => {
      if (this.isOver) return;
      // A worker that has been terminated, and is yet to notice, must take no more steps.
      if (board.state[this.index] === State.Done) return;
      this.notePlainWrites();
      const visit = prepare?.() ?? 1;
      board.pins[this.index] = Number(pins);
      this.scheduler.stop(this.index, isDue?.() ? State.Ready : state, visit);
    });
  }
}
