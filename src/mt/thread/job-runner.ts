import { releaseHeldLocks } from "../../notifiers/locks/held-locks.js";
import {
  isPromiseLike,
  reportThrow,
  statusOfResult,
  warnOfHeldLocks,
} from "../../session/handler-outcome.js";
import { clock, numberAt, SlotNumber, SlotWord, ThreadState, wordAt } from "../layout.js";
import { NO_SLOT, RecordFlag } from "../records.js";
import { BlockingSession } from "./blocking-session.js";
import { ThreadJob, type ThreadTools } from "./thread-job.js";
import type { ThreadModule, ThreadModules } from "./thread-modules.js";

/** Runs one request at a time, from its slot to its Done record. */
export class JobRunner {
  /** By `clock`: when the last request ended. */
  now = clock();

  constructor(
    private readonly tools: ThreadTools,
    private readonly modules: ThreadModules,
  ) {}

  /** Gives a promise if the request is not done yet. */
  run(slot: number): Promise<void> | undefined {
    const { link, writer } = this.tools;
    link.slot = slot;
    link.pool.numbers[numberAt(slot, SlotNumber.StartedAt)] = this.now;
    link.setState(ThreadState.Running);
    writer.begin();
    const job = new ThreadJob(this.tools);
    const index = link.pool.words[wordAt(slot, SlotWord.Module)];
    const module = this.modules.started[index];
    return module ? this.begin(job, module) : this.startModuleFor(job, index);
  }

  private async startModuleFor(job: ThreadJob, index: number): Promise<void> {
    await this.modules.start(index);
    const module = this.modules.started[index];
    if (module) await this.begin(job, module);
    else this.letGo(job, RecordFlag.Threw, 503);
  }

  private begin(job: ThreadJob, module: ThreadModule): Promise<void> | undefined {
    const { link } = this.tools;
    const { probe } = link;
    if (!probe) return this.callHandler(job, module);
    link.tag = { id: job.id, method: job.request.method, uri: job.request.target };
    probe.acquire(link.tag, job.extras.raceToken);
    return probe.run(link.tag, () => this.callHandler(job, module));
  }

  private callHandler(job: ThreadJob, module: ThreadModule): Promise<void> | undefined {
    const session = new BlockingSession(job, module);
    let status: number;
    try {
      const result = module.handler.begin_process(session);
      if (isPromiseLike(result)) return this.awaitHandler(job, session, result);
      status = statusOfResult(result);
    } catch (error) {
      return void this.finish(
        job,
        session,
        RecordFlag.Threw,
        reportThrow(session.log, error, "begin_process"),
      );
    }
    return void this.finish(job, session, 0, status);
  }

  private async awaitHandler(
    job: ThreadJob,
    session: BlockingSession,
    result: PromiseLike<unknown>,
  ): Promise<void> {
    let status: number;
    try {
      status = statusOfResult(await result);
    } catch (error) {
      return this.finish(job, session, RecordFlag.Threw, reportThrow(session.log, error, "begin_process"));
    }
    this.finish(job, session, 0, status);
  }

  private finish(job: ThreadJob, session: BlockingSession, flags: number, outcome: number): void {
    const held = releaseHeldLocks();
    if (held) warnOfHeldLocks(session.log, held);
    this.letGo(job, flags, outcome);
  }

  private letGo(job: ThreadJob, flags: number, outcome: number): void {
    const { link, writer } = this.tools;
    job.ended = true;
    this.now = clock();
    link.pool.numbers[numberAt(link.slot, SlotNumber.EndedAt)] = this.now;
    writer.finish(flags, outcome);
    if (link.tag) link.probe?.end(link.tag);
    link.tag = undefined;
    link.slot = NO_SLOT;
    link.setState(ThreadState.Idle);
  }
}
