import { threadId } from "node:worker_threads";
import { hasCode } from "../../api/errors.js";
import type { RequestTag } from "../../session/race-probe.js";
import type { Actor } from "../check/actor.js";
import type { Checker } from "../check/checker.js";
import { Probe } from "../check/probe.js";
import { type Board, MAIN_THREAD, NOBODY, State, Verdict } from "../schedule/board.js";
import { IoWatch } from "./io-watch.js";
import { loopTaskOf, RequestPart, requestOf, threadTaskOf } from "./request-part.js";

/** A request that has been sent, and what to call when the engine is done with it. */
interface Expected {
  part: RequestPart;
  method: string;
  uri: string;
  ended(): void;
}

/** Makes `task` ready in place of `other`, the other part of its request. Needs the guard. */
function takeOver(board: Board, task: number, other: number): void {
  board.state[task] = State.Ready;
  board.priority[task] = board.priority[other];
  board.isEager[task] = 1;
}

/** The probe under the controlled scheduler: it also follows each request between its two tasks. */
export class ScheduledProbe extends Probe {
  private readonly io: IoWatch;
  private readonly parts = new WeakMap<Actor, RequestPart>();
  private readonly onEnd = new WeakMap<RequestPart, () => void>();
  private expected: Expected[] = [];

  constructor(private readonly own: Checker) {
    super(own);
    this.io = new IoWatch(own);
  }

  partFor(task: number): RequestPart {
    return new RequestPart(this.own, this.io, task);
  }

  /** On the loop: the next such request to come is this one. */
  expect(request: Expected): void {
    this.expected = [...this.expected.filter(({ part }) => !part.task.isOver), request];
  }

  /** An error that nobody caught, and that the engine did not see, ends the schedule. */
  fail(error: unknown): void {
    const { scheduler, reporter, actor } = this.own;
    if (hasCode(error, "HEDDLE_SESSION_ABORTED") || actor.agenda?.task.isOver) return;
    reporter.threw(actor, error);
    scheduler?.whileActive(() => scheduler.end(Verdict.Failed));
  }

  override release(request: RequestTag): string | null {
    const token = super.release(request);
    const part = this.partOf(request);
    if (part === undefined || part.hasEnded || !part.task.isHere) return token;
    if (this.own.isLoop) this.handOver(part);
    else {
      const { at } = part.task.board;
      part.mayAwaitEngine = true;
      at.isLoopBusy ||= at.hasLoopCode;
      part.task.awaitFreeLoop();
    }
    return token;
  }

  override end(request: RequestTag): void {
    super.end(request);
    const part = this.partOf(request);
    if (part === undefined) return;
    if (this.own.isLoop) this.onEnd.get(part)?.();
    else this.handBack(part);
  }

  override close(): void {
    super.close();
    this.io.close();
  }

  protected override met(actor: Actor, { id, method, uri }: RequestTag): void {
    const board = this.own.scheduler?.board as Board;
    let part: RequestPart;
    if (this.own.isLoop) {
      const at = this.expected.findIndex(
        (each) => each.method === method && each.uri === uri && !each.part.task.isOver,
      );
      if (at < 0) return;
      const [expected] = this.expected.splice(at, 1);
      part = expected.part;
      this.onEnd.set(part, expected.ended);
      board.id[part.task.index] = id;
    } else {
      const loopTask = board.id.subarray(0, board.at.tasks).indexOf(id);
      if (loopTask < 0) return;
      part = this.partFor(threadTaskOf(requestOf(loopTask)));
      const { index, scheduler } = part.task;
      scheduler.whileActive(() => {
        board.thread[index] = threadId;
        board.pins[index] = 1;
        takeOver(board, index, loopTask);
        board.deadline[loopTask] = Infinity;
        scheduler.stop(loopTask, State.Blocked);
      });
      part.task.park();
    }
    part.adopt(actor);
    this.parts.set(actor, part);
  }

  private partOf(request: RequestTag): RequestPart | undefined {
    return this.checker && this.parts.get(this.actorOf(this.checker, request));
  }

  /** The turn goes along with the request. So only one is ever queued, and only a free thread can take it. */
  private handOver({ task, agenda }: RequestPart): void {
    agenda.release();
    task.leave();
    task.isTurnOwed = true;
  }

  /** The loop will act on the response as soon as it hears of it, so it counts as taken from now on. */
  private handBack(part: RequestPart): void {
    const { task, actor } = part;
    const { board } = task;
    if (actor?.lastError !== undefined && !task.isOver) this.own.reporter.threw(actor, actor.lastError, true);
    task.awaitFreeLoop();
    const back = loopTaskOf(requestOf(task.index));
    task.scheduler.whileActive(() => {
      if (task.isOver || board.thread[back] !== NOBODY) return;
      board.thread[back] = MAIN_THREAD;
      board.pins[back] = 1;
      takeOver(board, back, task.index);
    });
    part.end();
  }
}
