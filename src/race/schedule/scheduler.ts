// The rules of a schedule. At most one task is Running. The next is chosen only when that one stops, from state
// that the steps so far determine, so the same choices give the same schedule however slow the machine is.
import type { Guards } from "../shared/guards.js";
import { Board, type BoardMemory, MAIN_THREAD, MAX_TASKS, Need, NOBODY, State, Verdict } from "./board.js";
import type { Plan } from "./plan.js";
import { fractionOf, mix } from "./random.js";
import { Strategy } from "./strategy.js";
import { Waiters } from "./waiters.js";

/** The key of those who wait for any change to shared state. */
export const ANY_CHANGE = -1;

const MAX_STEPS = 5_000_000;
/** Spinners take single turns at first, then long ones, which spare the thread switches. */
const SHORT_TURN_STEPS = 200;
const SPIN_QUANTUM = 997;
// Time stands still while a task can run, but a loop may be waiting for a timer. So after this many steps that
// change nothing, or this many of any kind, each further step takes a little time.
const FREE_STALE_STEPS = 20_000;
const STALE_STEP_MS = 0.001;
const FREE_STEPS = 250_000;
const STEP_MS = 0.0002;
/** Timers that have fired this often, over this much virtual time, will not stop. */
const ENDLESS_EXPIRIES = 1000;
const ENDLESS_MS = 60_000;
/** How long a replay waits for the task that it names to come back into sight. */
const SCRIPT_PATIENCE_MS = 2000;

/** Methods need the board's guard, unless they say that they take it. */
export class Scheduler {
  readonly board: Board;
  readonly strategy: Strategy;
  readonly waiters: Waiters;
  /** Told of what this thread's own calls bring about. `ended` runs under the guard. */
  listener: { ended?(verdict: number): void; ticked?(): void } = {};

  constructor(memory: BoardMemory, guards: Guards) {
    this.board = new Board(memory, guards);
    this.strategy = new Strategy(this.board);
    this.waiters = new Waiters(this.board);
  }

  get isActive(): boolean {
    const { at } = this.board;
    return at.tasks > 0 && at.verdict === Verdict.None;
  }

  get allSteps(): number {
    return this.board.at.steps + this.board.at.untracedSteps;
  }

  /** Whether something that the scheduler does not run may act at any time. */
  get hasOutsiders(): boolean {
    const { at } = this.board;
    return at.lost > 0 || at.hasBackground > 0 || at.isLoopBusy > 0;
  }

  begin(plan: Plan): void {
    this.board.clear();
    this.strategy.load(plan);
  }

  /** Adds a task that is ready to start. Returns NOBODY, and cuts the schedule off, if there are too many. */
  addTask(thread: number, need: number = Need.Nothing): number {
    const { board } = this;
    if (board.at.tasks === MAX_TASKS) {
      this.end(Verdict.CutOff);
      return NOBODY;
    }
    const task = board.at.tasks++;
    board.state[task] = State.Ready;
    board.thread[task] = thread;
    board.need[task] = need;
    board.isEager[task] = 1;
    this.strategy.admit(task);
    return task;
  }

  /** Notes the step that a task will take next. Returns how often it has been at that site. */
  approach(task: number, siteHash: number, index: number): number {
    const { board } = this;
    const { at, seen } = board;
    const mark = mix(mix(task, siteHash), mix(index, at.digest));
    const isStale = seen[mark & (seen.length - 1)] === mark;
    seen[mark & (seen.length - 1)] = mark;
    board.repeats[task] = isStale ? board.repeats[task] + 1 : 0;
    board.repeatDigest[task] = at.digest;
    if (board.repeats[task] === at.spinRepeats) this.strategy.demote(task);
    at.staleSteps = isStale ? at.staleSteps + 1 : 0;
    if (!isStale) {
      at.staleExpiries = at.spinMs = at.looked = 0;
      at.freshRuns = at.runs;
      at.freshSteps = at.steps;
    }
    if (at.lost === 0 && at.staleSteps > FREE_STALE_STEPS) at.now += STALE_STEP_MS;
    else if (at.lost === 0 && this.isStarvingTimers) at.now += STEP_MS;
    if (this.allSteps >= MAX_STEPS) {
      const isSpinning =
        at.staleSteps > MAX_STEPS / 2 && this.nextDeadline === Infinity && !this.hasOutsiders;
      this.end(isSpinning ? Verdict.Hang : Verdict.CutOff);
    }
    return this.strategy.visit(task, siteHash);
  }

  /** A task stops: it is Ready, Blocked or Done. The next one gets the turn, unless another has it already. */
  stop(task: number, state: number, visit = 1): void {
    if (state === State.Done) this.retire(task);
    else this.setState(task, state);
    this.dispatch(visit, task);
  }

  /** A task is done, by its own doing or another's. */
  retire(task: number): void {
    this.setState(task, State.Done);
    this.board.pins[task] = this.board.at.looked = 0;
    this.waiters.removeThoseOf(task);
  }

  /** @param caller needs no signal. */
  dispatch(visit = 1, caller = NOBODY): void {
    const { board } = this;
    if (board.at.running !== NOBODY) return;
    while (this.isActive) {
      const task = this.choose(visit);
      if (task === NOBODY) return;
      if (task === undefined) {
        if (this.resolveStandstill()) continue;
        return;
      }
      board.state[task] = State.Running;
      board.at.running = task;
      board.at.turnAsleepMs = board.at.turnBusyMs = 0;
      board.pins[task] = 0;
      board.need[task] = Need.Nothing;
      this.strategy.noteTurn(task);
      if (task !== caller) board.signal(task);
      return;
    }
  }

  end(verdict: number): void {
    const { board } = this;
    if (board.at.verdict !== Verdict.None) return;
    board.at.verdict = verdict;
    for (let task = 0; task < board.at.tasks; task++) board.signal(task);
    this.listener.ended?.(verdict);
  }

  /** Shared state has changed. A `delta` that is applied twice cancels out, as the change itself would. */
  noteChange(delta = mix(this.board.at.changes, 7)): void {
    const { at } = this.board;
    at.digest ^= delta;
    at.changes++;
    if (at.waiters > 0) this.waiters.wake(ANY_CHANGE, Infinity);
  }

  /** Takes the guard. Any code may call it, also code that no task owns. Returns how many it woke. */
  wake(key: number, most = Infinity): number {
    return this.whileActive(() => this.waiters.wake(key, most)) ?? 0;
  }

  /** Takes the guard, and afterwards starts whoever the action has made ready. */
  whileActive<T>(action: () => T): T | undefined {
    return this.board.locked(() => {
      if (!this.isActive) return undefined;
      const result = action();
      this.dispatch();
      return result;
    });
  }

  /** The earliest time at which a timed wait or a timer ends. */
  get nextDeadline(): number {
    const { board } = this;
    return Math.min(...board.tasksIn(State.Blocked).map((task) => board.deadline[task]));
  }

  passTime(until: number): void {
    const { at } = this.board;
    at.now = Math.max(at.now, until);
    at.stepsAtNow = at.steps;
    at.expiries++;
    at.staleExpiries++;
    if (at.staleExpiries > ENDLESS_EXPIRIES && at.now > at.horizon + ENDLESS_MS) this.end(Verdict.Hang);
    else if (at.expiries - at.staleExpiries > 2 * ENDLESS_EXPIRIES && at.now > ENDLESS_MS)
      this.end(Verdict.CutOff);
  }

  /** Has every blocked task look again at what it waits for, which code out of sight may have brought about. */
  private letAllLook(): void {
    const { board } = this;
    board.at.looked = 1;
    for (const task of board.tasksIn(State.Blocked))
      if (board.thread[task] !== NOBODY) board.state[task] = State.Ready;
  }

  /** Checked code has started something that no task owns. It needs no guard. */
  noteBackground(): void {
    this.board.at.hasBackground = 1;
  }

  /** For `Math.random`. It needs the turn, not the guard. */
  nextRandom(): number {
    return fractionOf(this.board.at.dataRandom++);
  }

  isPinned(thread: number): boolean {
    const { at, pins, thread: threadOf } = this.board;
    for (let task = 0, end = at.tasks; task < end; task++)
      if (pins[task] && threadOf[task] === thread) return true;
    return false;
  }

  private setState(task: number, state: number): void {
    const { board } = this;
    if (board.state[task] === State.Lost) board.at.lost--;
    if (board.at.running === task) board.at.running = NOBODY;
    board.state[task] = state;
  }

  private get isStarvingTimers(): boolean {
    return this.board.at.steps - this.board.at.stepsAtNow > FREE_STEPS;
  }

  /** Returns undefined if no task can run. */
  private choose(visit: number): number | undefined {
    const { board, strategy } = this;
    const { at } = board;
    let enabled = this.enabled(false);
    let active = enabled.filter((task) => !this.isSpinning(task));
    if ((active.length === 0 || this.isStarvingTimers) && this.expireWaits()) return this.choose(visit);
    if (active.length === 0) {
      enabled = this.enabled(true);
      active = enabled.filter((task) => !this.isSpinning(task));
    }
    if (enabled.length === 0) return undefined;

    const scripted = strategy.scripted(enabled, at.asleepMs + at.busyMs < SCRIPT_PATIENCE_MS);
    if (scripted !== undefined) return scripted;
    if (active.length > 0) return strategy.pick(active, visit);
    const keepsTurn = at.staleSteps > SHORT_TURN_STEPS && at.quantum % SPIN_QUANTUM !== 0;
    return keepsTurn && enabled.includes(at.lastRunning)
      ? at.lastRunning
      : strategy.after(at.lastRunning, enabled);
  }

  /** @param isLastResort waives the needs that may turn out not to matter. */
  private enabled(isLastResort: boolean): number[] {
    const { board } = this;
    return board.tasksIn(State.Ready).filter((task) => {
      if (!board.pins[task] && board.thread[task] !== NOBODY && this.isPinned(board.thread[task]))
        return false;
      if (board.need[task] === Need.Nothing) return true;
      if (board.need[task] === Need.LoopIfPossible) return isLastResort || !this.isPinned(MAIN_THREAD);
      return this.threadsInUse() < board.at.width || (isLastResort && this.nextDeadline === Infinity);
    });
  }

  private threadsInUse(): number {
    const { at, pins, thread } = this.board;
    let count = 0;
    for (let task = 0; task < at.tasks; task++) if (pins[task] && thread[task] !== MAIN_THREAD) count++;
    return count;
  }

  private isSpinning(task: number): boolean {
    const { board } = this;
    return board.repeats[task] >= board.at.spinRepeats && board.repeatDigest[task] === board.at.digest;
  }

  private expireWaits(): boolean {
    const { board } = this;
    const expired = board.tasksIn(State.Blocked).filter((task) => board.deadline[task] <= board.at.now);
    for (const task of expired) board.state[task] = State.Ready;
    if (expired.length > 0) board.at.stepsAtNow = board.at.steps;
    return expired.length > 0;
  }

  /** Nothing can run. Returns whether that has changed. */
  private resolveStandstill(): boolean {
    const { board } = this;
    const { at } = board;
    if (board.tasksIn(State.Done).length === at.tasks) this.end(Verdict.Finished);
    // What is out of sight may act yet, so from here the supervisor goes by real time.
    else if (this.hasOutsiders) return false;
    else if (this.nextDeadline < Infinity) this.passTime(this.nextDeadline);
    else if (!at.looked) this.letAllLook();
    else this.end(Verdict.Deadlock);
    return true;
  }
}
