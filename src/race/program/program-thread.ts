// One thread of a program, as a task. Its ports, workers and timers do not really keep its event loop alive, so
// `beforeExit` says exactly when it has nothing to do but wait for them. It then blocks until its next turn.
import { threadId } from "node:worker_threads";
import type { Checker } from "../check/checker.js";
import { realTimers } from "../control/timers.js";
import type { Value } from "../runtime/model.js";
import { Agenda } from "../schedule/agenda.js";
import { type Board, NOBODY, State, Verdict } from "../schedule/board.js";
import type { Scheduler } from "../schedule/scheduler.js";
import { supervise, TICK_MS } from "../schedule/supervisor.js";
import { Task } from "../schedule/task.js";

const never = new Int32Array(new SharedArrayBuffer(4));

export class ProgramThread {
  readonly scheduler: Scheduler;
  readonly board: Board;
  readonly task: Task;
  readonly agenda: Agenda;
  /** Its message ports that would keep it alive. */
  readonly listeningPorts = new Set<object>();

  constructor(
    readonly checker: Checker,
    index: number,
  ) {
    this.scheduler = checker.scheduler as Scheduler;
    this.board = this.scheduler.board;
    this.task = new Task(this.scheduler, index, {
      thread: index,
      stepsToUnwind: 0,
      plainWrites: () => checker.plainWrites,
      locksHeld: () => [],
      abandon: () => this.stayForGood(),
    });
    this.agenda = new Agenda(this.task, () => {});
    checker.background.agenda = this.agenda;
    this.board.id[index] = threadId;
  }

  /** @param onExit runs after the program's own listeners for `exit`. */
  run(onExit: () => void): void {
    const emit = process.emit as (...args: unknown[]) => boolean;
    (process as Value).emit = (event: unknown, ...args: unknown[]) => {
      if (event === "beforeExit" && this.idle()) return false;
      if (event === "uncaughtExceptionMonitor") this.noteUncaught(args[0]);
      const hadListeners = emit.call(process, event, ...args);
      if (event === "exit") onExit();
      return hadListeners;
    };
    realTimers.setInterval(() => this.tick(), TICK_MS * 2).unref();
  }

  /** Tells a task that one of its ports has news. Needs the guard. */
  mail(task: number): void {
    const { board } = this;
    board.hasMail[task] = 1;
    if (board.state[task] === State.Blocked && board.waiter[task] === NOBODY) board.state[task] = State.Ready;
  }

  mailAll(): void {
    for (let task = 0; task < this.board.at.tasks; task++) this.mail(task);
  }

  private stayForGood(): never {
    for (;;) Atomics.wait(never, 0, 0);
  }

  private noteUncaught(error: unknown): void {
    if (process.listenerCount("uncaughtException") > 0 || process.hasUncaughtExceptionCaptureCallback())
      return;
    this.checker.reporter.threw(this.checker.background, error);
    this.scheduler.whileActive(() => this.scheduler.end(Verdict.Failed));
  }

  /** Returns false if the thread has nothing to wait for, and so may exit. */
  private idle(): boolean {
    const { task, agenda, board } = this;
    const keepers = agenda.pending.filter((each) => each.keepsThreadAlive?.());
    // An asynchronous wait keeps no thread alive, but one that has been woken is on its way.
    const isWoken = agenda.due?.key !== undefined;
    if (keepers.length === 0 && this.listeningPorts.size === 0 && !isWoken) return false;
    const { what, site } = keepers.at(-1) ?? { what: "a message", site: "" };
    const deadline = agenda.earliest?.deadline ?? Infinity;
    const isDue = () => board.hasMail[task.index] === 1 || agenda.due !== undefined;
    task.idle({ what, site, deadline }, true, isDue, agenda.due?.step.op !== "run");
    task.park();
    if (task.isOver) this.stayForGood();
    // One turn of the event loop delivers the messages.
    board.hasMail[task.index] = 0;
    realTimers.setImmediate(() => agenda.keepNext());
    return true;
  }

  /** An open socket or process keeps the loop alive, so that it never idles. Its timers then run in real time. */
  private tick(): void {
    const { agenda, board, task } = this;
    supervise(this.scheduler);
    if (board.state[task.index] !== State.Lost) return;
    agenda.release(({ timer }) => timer !== undefined);
    const { due } = agenda;
    if (due === undefined) return;
    task.idle(due, true, () => true, false);
    task.park();
    agenda.keepNext();
  }
}
