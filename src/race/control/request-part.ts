import { threadId } from "node:worker_threads";
import { HeddleError } from "../../api/errors.js";
import { sync } from "../../notifiers/sync-observer.js";
import type { Actor } from "../check/actor.js";
import type { Checker } from "../check/checker.js";
import { runAs } from "../check/current-actor.js";
import { Agenda } from "../schedule/agenda.js";
import { MAIN_THREAD } from "../schedule/board.js";
import type { Scheduler } from "../schedule/scheduler.js";
import { Task } from "../schedule/task.js";
import type { IoWatch } from "./io-watch.js";
import { realTimers } from "./timers.js";

/** A request is two tasks: what it does on the loop, and what it does in a thread. */
export const loopTaskOf = (request: number): number => request * 2;
export const threadTaskOf = (request: number): number => request * 2 + 1;
export const requestOf = (task: number): number => task >> 1;

/** The engine and Node's streams pass things on by `setImmediate`, and a task is not idle until they are done. */
const TURNS_TO_IDLE = 3;
const STEPS_TO_UNWIND = 1000;

/** What one request does on one side. It keeps the turn while it awaits, unless it awaits the scheduler. */
export class RequestPart {
  readonly task: Task;
  readonly agenda: Agenda;
  actor: Actor | undefined;
  /** It may be awaiting the engine: for its body, say, or for room to write. */
  mayAwaitEngine = false;
  /** The engine is done with it. What it has started may go on. */
  hasEnded = false;
  private isWatching = false;

  constructor(
    private readonly checker: Checker,
    private readonly io: IoWatch,
    index: number,
  ) {
    this.task = new Task(checker.scheduler as Scheduler, index, {
      thread: checker.isLoop ? MAIN_THREAD : threadId,
      stepsToUnwind: STEPS_TO_UNWIND,
      plainWrites: () => checker.plainWrites,
      locksHeld: () => this.actor?.lockNames ?? [],
      abandon() {
        throw new HeddleError("HEDDLE_SESSION_ABORTED", "The schedule is over");
      },
    });
    this.agenda = new Agenda(this.task, () => this.watchForIdle());
  }

  adopt(actor: Actor): void {
    this.actor = actor;
    actor.agenda = this.agenda;
  }

  end(): void {
    this.hasEnded = true;
    this.mayAwaitEngine = false;
    this.watchForIdle();
  }

  private get hasIo(): boolean {
    return this.actor !== undefined && this.io.isUnderWayFor(this.actor);
  }

  /** A thread that blocks takes no other request, so which request runs where cannot vary. */
  private get keepsThread(): boolean {
    const { at } = this.task.board;
    return !this.checker.isLoop && at.hasThreadForEach > 0 && !at.hasBackground && !this.mayAwaitEngine;
  }

  private watchForIdle(): void {
    if (this.isWatching) return;
    this.isWatching = true;
    const after = (turns: number): void => {
      if (turns > 0) return void realTimers.setImmediate(after, turns - 1);
      this.isWatching = false;
      void this.idle();
    };
    after(TURNS_TO_IDLE);
  }

  private async idle(): Promise<void> {
    const { task, agenda } = this;
    if (task.isOver || !task.isHere) return this.dismiss();
    const mayAwaitIo = this.hasIo || this.io.hasHandles || this.mayAwaitEngine;
    agenda.release(
      ({ timer, keepsThreadAlive }) =>
        !!timer && (mayAwaitIo || (this.hasEnded && (timer.repeats || !keepsThreadAlive?.()))),
    );
    const next = agenda.earliest;
    if (this.hasIo && (next !== undefined || this.hasEnded)) task.scheduler.noteBackground();
    if (next === undefined) return this.hasEnded ? this.finish() : undefined;

    const { keepsThread } = this;
    task.idle(next, keepsThread, () => agenda.due !== undefined, false);
    const { stops } = task;
    if (keepsThread) task.park();
    else await task.parkAsync();
    if (task.stops === stops && !task.isOver) this.keepNext();
    this.watchForIdle();
  }

  private keepNext(): void {
    try {
      this.agenda.keepNext();
    } catch (error) {
      runAs(this.actor ?? this.checker.background, () => sync.scheduler?.threw(error));
    }
  }

  private async finish(): Promise<void> {
    const { task } = this;
    if (task.isTurnOwed) await task.parkAsync();
    task.finish();
    this.dismiss();
    if (this.keepsThread) task.linger();
  }

  private dismiss(): void {
    this.agenda.release();
    if (this.actor !== undefined) this.io.forget(this.actor);
  }
}
