import { setMaxListeners } from "node:events";
import { loopTaskOf, requestOf, threadTaskOf } from "../control/request-part.js";
import type { ScheduledProbe } from "../control/scheduled-probe.js";
import { realTimers } from "../control/timers.js";
import { MAIN_THREAD, Need, NOBODY, State, Verdict } from "../schedule/board.js";
import type { Plan } from "../schedule/plan.js";
import type { Scheduler } from "../schedule/scheduler.js";
import { supervise, TICK_MS } from "../schedule/supervisor.js";
import { sendRequest, type TrialRequest, type TrialResponse } from "./trial-requests.js";

/** Sends the requests of one schedule, each when the scheduler gives it its first turn. */
export class ServerSchedule {
  readonly responses: TrialResponse[];
  /** By request: the client has its whole response, and the engine is done with it. */
  readonly isComplete: boolean[];
  /** The first request that an app answered with status 500. */
  failed: number | undefined;
  private readonly hangUp = new AbortController();

  /** @param hasApps a framework catches what its routes throw, so there a 500 is all that shows of an error. */
  constructor(
    private readonly scheduler: Scheduler,
    private readonly probe: ScheduledProbe,
    private readonly server: { url: string; hasApps: boolean },
    private readonly requests: TrialRequest[],
  ) {
    this.responses = requests.map(() => ({ status: 0, headers: {}, body: "" }));
    this.isComplete = requests.map(() => false);
    setMaxListeners(0, this.hangUp.signal);
  }

  /** Resolves when the schedule has a verdict. */
  async run(plan: Plan): Promise<void> {
    const { scheduler, requests } = this;
    const { board } = scheduler;
    board.locked(() => {
      scheduler.begin(plan);
      for (const request of requests.keys()) {
        scheduler.addTask(MAIN_THREAD, Need.Admission);
        scheduler.addTask(NOBODY);
        board.state[threadTaskOf(request)] = State.Done;
      }
      scheduler.dispatch();
    });
    for (const request of requests.keys()) void this.send(request);
    const stray = (error: unknown) => this.probe.fail(error);
    process.on("uncaughtException", stray).on("unhandledRejection", stray);
    const ticker = realTimers.setInterval(() => this.tick(), TICK_MS);
    // A verdict signals every task.
    for (;;) {
      const signal = Atomics.load(board.signals, 0);
      if (!scheduler.isActive) break;
      await Atomics.waitAsync(board.signals, 0, signal).value;
    }
    realTimers.clearInterval(ticker);
    process.off("uncaughtException", stray).off("unhandledRejection", stray);
  }

  /** Whether each of these tasks' requests has at least begun to answer, so that none of them is stuck. */
  areAnswering(tasks: number[]): boolean {
    return tasks.every((task) => this.responses[requestOf(task)].status !== 0);
  }

  cancel(): void {
    this.hangUp.abort();
  }

  private tick(): void {
    const { scheduler } = this;
    const { at } = scheduler.board;
    supervise(scheduler);
    if (at.spentMs > at.timeoutMs && this.responses.every(({ status }) => status !== 0))
      scheduler.whileActive(() => scheduler.end(Verdict.CutOff));
  }

  private async send(index: number): Promise<void> {
    const { scheduler, probe } = this;
    const request = this.requests[index];
    const part = probe.partFor(loopTaskOf(index));
    const { task } = part;
    await task.parkAsync();
    if (task.isOver) return;
    task.took({ op: "arrive", target: "", site: "" });
    part.mayAwaitEngine = request.body !== undefined;
    const ended = new Promise<void>((ended) =>
      probe.expect({ part, method: request.method, uri: request.path, ended }),
    );
    const { status } = await sendRequest(this.server.url, request, this.hangUp.signal, this.responses[index]);
    // The engine refuses some requests before any module could see them.
    if (part.actor !== undefined) await ended;
    this.isComplete[index] = true;
    if (task.isOver) return;
    if (status === 500 && this.server.hasApps) {
      this.failed = index;
      scheduler.whileActive(() => scheduler.end(Verdict.Failed));
    } else part.end();
  }
}
