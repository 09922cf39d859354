import { setImmediate, setTimeout } from "node:timers/promises";
import { HeddleError } from "../../api/errors.js";
import { loopTaskOf } from "../control/request-part.js";
import type { ScheduledProbe } from "../control/scheduled-probe.js";
import type { RaceDetector } from "../detector.js";
import type { Finding } from "../reports/findings.js";
import { Verdict } from "../schedule/board.js";
import { type Outcome, readOutcome } from "../schedule/outcome.js";
import type { Scheduler } from "../schedule/scheduler.js";
import { errorFinding, runCheck } from "./checks.js";
import { Sandbox } from "./sandbox.js";
import { ServerSchedule } from "./server-schedule.js";
import type { Schedule, Subject, Trial } from "./subject.js";
import { lineOf, sendRequest, type TrialRequest, type TrialResponse } from "./trial-requests.js";

/** Requests that have not unwound by then are stuck, and the server is replaced. */
const UNWIND_MS = 1500;
/** A hang that has been seen once is believed this much sooner the second time. */
const CONFIRMING_HASTE = 5;

/** What the explorer needs of a running server. */
export interface TrialServer {
  readonly url: string;
  readonly race: RaceDetector;
  /** How many requests its smallest pool can run at once. */
  readonly width: number;
  readonly hasLoopCode: boolean;
  readonly hasApps: boolean;
  /** It has no request or connection. */
  isIdle(): boolean;
  close(): Promise<void>;
}

export interface ServerSubjectOptions<Server> {
  start(threads: number, sandbox: Sandbox["handle"]): Promise<Server>;
  requests: TrialRequest[];
  /** Sent once, in turn, before the state that schedules start from is saved. */
  setup: TrialRequest[];
  copies: readonly number[];
  timeoutMs: number;
  check?(server: Server, responses: TrialResponse[]): unknown;
}

/** A server and its requests. It is started when first needed, and again whenever a fresh one is asked for. */
export class ServerSubject<Server extends TrialServer> implements Subject {
  readonly identity: string;
  readonly copies: readonly number[];
  readonly defaultSchedules = 500;
  readonly shrinkBudget = 120;
  private running:
    | { server: Server; sandbox: Sandbox; threads: number; isUsed: boolean; isStuck: boolean }
    | undefined;

  constructor(private readonly options: ServerSubjectOptions<Server>) {
    this.identity = options.requests.map(lineOf).join("\n");
    this.copies = options.copies;
  }

  async run(schedule: Schedule, { fresh = false, isConfirming = false } = {}): Promise<Trial> {
    const { options } = this;
    const requests = Array.from({ length: schedule.copies }, () => options.requests).flat();
    const running = await this.serverFor(requests.length, fresh);
    const { server, sandbox } = running;
    const { state, scheduler } = server.race.checker as typeof server.race.checker & { scheduler: Scheduler };
    const startedAt = performance.now();
    const wasFresh = !running.isUsed;
    running.isUsed = true;
    // What went wrong while it started belongs to its first schedule.
    const earlier = state.journal.takeAll().filter((finding) => wasFresh || "warning" in finding);
    sandbox.restore();
    state.startAfresh();
    const accessesBefore = state.accessesChecked();
    Object.assign(scheduler.board.at, {
      timeoutMs: options.timeoutMs / (isConfirming ? CONFIRMING_HASTE : 1),
      width: server.width,
      hasLoopCode: Number(server.hasLoopCode),
      hasThreadForEach: Number(server.width >= requests.length),
      clockBase: Math.max(scheduler.board.at.clockBase, Date.now()),
    });

    const run = new ServerSchedule(scheduler, server.race.probe as ScheduledProbe, server, requests);
    await run.run(schedule.plan);
    const outcome: Outcome = {
      ...scheduler.board.locked(() => readOutcome(scheduler)),
      findings: [...earlier.map((finding) => ({ ...finding, step: 0 })), ...state.journal.takeAll()],
      accesses: state.accessesChecked() - accessesBefore,
      ms: 0,
    };
    const statuses = run.responses.map(({ status, error }) => error ?? (status === 0 ? "" : String(status)));
    this.judge(outcome, run, requests);
    run.cancel();
    running.isStuck = !(await becomesIdle(server));
    if (options.check !== undefined && outcome.verdict === Verdict.Finished) {
      state.startAfresh();
      outcome.findings.push(...(await runCheck(() => options.check?.(server, run.responses))));
      running.isStuck ||= !(await becomesIdle(server));
    }
    outcome.ms = performance.now() - startedAt;
    return {
      schedule,
      outcome,
      wasFresh,
      requests: requests.map((each, at) => ({ line: lineOf(each), status: statuses[at] })),
    };
  }

  async close(): Promise<void> {
    const { running } = this;
    this.running = undefined;
    await running?.server.close();
  }

  private judge(outcome: Outcome, run: ServerSchedule, requests: TrialRequest[]): void {
    const { verdict, stragglers, findings, ids } = outcome;
    // What a request leaves behind may wait for ever, and a stream may go on for ever.
    if (verdict === Verdict.Deadlock || verdict === Verdict.Hang) {
      const isStreaming =
        verdict === Verdict.Hang && stragglers.every(({ waitsFor }) => /timer|sleep|^$/.test(waitsFor));
      if (run.isComplete.every(Boolean)) outcome.verdict = Verdict.Finished;
      else if (isStreaming && run.areAnswering(stragglers.map(({ task }) => task)))
        outcome.verdict = Verdict.CutOff;
    }
    if (run.failed === undefined) return;
    const id = ids[loopTaskOf(run.failed)];
    const caught = findings.find((each) => "caught" in each && each.caught.accesses[0].request === id);
    const { body } = run.responses[run.failed];
    const text = `${lineOf(requests[run.failed])} was answered with status 500: ${body.replace(/\s+/g, " ").slice(0, 300)}`;
    const finding: Finding =
      caught && "caught" in caught ? { report: caught.caught, step: caught.step } : errorFinding(text);
    findings.push(finding);
  }

  private async serverFor(requests: number, fresh: boolean): Promise<NonNullable<typeof this.running>> {
    const { options, running } = this;
    if (running && !running.isStuck && !(fresh && running.isUsed) && running.threads >= requests)
      return running;
    await this.close();
    let now = () => 0;
    const sandbox = new Sandbox(() => now());
    const threads = fresh
      ? requests
      : Math.max(requests, options.requests.length * Math.max(...options.copies));
    const server = await options.start(threads, sandbox.handle);
    const { at } = (server.race.checker.scheduler as Scheduler).board;
    now = () => at.now;
    this.running = { server, sandbox, threads, isUsed: false, isStuck: false };
    for (const request of options.setup) {
      const { status, error } = await sendRequest(
        server.url,
        request,
        AbortSignal.timeout(options.timeoutMs * 2),
      );
      if (error !== undefined || status >= 400) throw setupFailure(request, error ?? `status ${status}`);
      await becomesIdle(server);
      server.race.checker.state.startAfresh();
    }
    sandbox.save();
    return this.running;
  }
}

const setupFailure = (request: TrialRequest, why: string) =>
  new HeddleError("HEDDLE_INVALID_CALL", `The set-up request ${lineOf(request)} failed: ${why}`);

async function becomesIdle(server: TrialServer): Promise<boolean> {
  const deadline = performance.now() + UNWIND_MS;
  for (let turns = 0; !server.isIdle(); turns++) {
    if (performance.now() > deadline) return false;
    await (turns < 20 ? setImmediate() : setTimeout(1));
  }
  return true;
}
