// A pool thread's whole life is one piscina task: a shift of taking requests from the shared queue.
import { readlinkSync } from "node:fs";
import { threadId } from "node:worker_threads";
import { hasCode } from "../../api/errors.js";
import { NO_JOB } from "../../notifiers/job-queue.js";
import { thisThread } from "../../notifiers/this-thread.js";
import { logError } from "../../session/handler-outcome.js";
import type { RaceProbe } from "../../session/race-probe.js";
import { CORES, clock, LaneWord, numberAt, SlotNumber, ThreadState } from "../layout.js";
import type { ShiftSetup } from "../messages.js";
import { JobRunner } from "./job-runner.js";
import { LoopLink } from "./loop-link.js";
import { ResponseWriter } from "./response-writer.js";
import { ThreadModules } from "./thread-modules.js";
import { forwardConsole, ThreadLog } from "./thread-output.js";

/** An idle thread blocks this long, which is the quickest way to be woken, before it waits in its event loop. */
const BLOCKING_WAIT_MS = 5;
/** A busy thread turns its event loop this often, for its modules' timers and sockets. */
const TURN_EVERY_MS = 20;
/**
 * A batch that will be done this soon is not worth waking another thread for. If a module that has always
 * been quick is slow for once, the loop wakes one: at its next request, or the watchdog's next tick.
 */
const WAKE_UP_MS = 0.25;

class Shift {
  private readonly link: LoopLink;
  private readonly logs: ThreadLog;
  private readonly modules: ThreadModules;
  private readonly runner: JobRunner;
  private requestsLeft: number;
  private turnedAt = clock();
  /** It may be the one thread that the loop woke for a whole batch. */
  private owesWakeUp = true;
  private readonly hasNews = (): boolean => this.link.pool.queue.length > 0 || this.mustLeave;

  constructor(private readonly setup: ShiftSetup) {
    const link = new LoopLink(setup);
    this.link = link;
    this.logs = new ThreadLog(setup.logLevel, link);
    this.modules = new ThreadModules(setup, link, this.logs);
    this.runner = new JobRunner(
      { setup, link, writer: new ResponseWriter(link), logs: this.logs },
      this.modules,
    );
    this.requestsLeft = setup.maxRequests || Infinity;
  }

  async work(): Promise<void> {
    const { link, setup, modules } = this;
    this.adoptThread();
    if (setup.race)
      link.probe = (await import(setup.race.entry)).attachRaceDetector(setup.race.data) as RaceProbe;
    const eager = setup.modules.flatMap((module, index) => (module.eager ? [index] : []));
    for (const index of eager) await modules.start(index);
    link.post({
      kind: "ready",
      task: procFolder(),
      failed: eager.filter((index) => !modules.started[index]),
    });

    while (!this.mustLeave) await this.serve();

    // It may have been woken for a request that it will not take.
    if (link.pool.queue.length > 0) link.pool.wakeOne();
    link.post({ kind: "leaving" });
    link.probe?.windDown();
    const cleanUp = (): Promise<void> => modules.cleanups.run();
    await (link.probe ? link.probe.run(undefined, cleanUp) : cleanUp());
    link.post({ kind: "left" });
  }

  private get mustLeave(): boolean {
    return this.requestsLeft === 0 || this.link.lane.get(LaneWord.Retire) !== 0;
  }

  /** Serves requests until there is something to await. */
  private serve(): Promise<unknown> | undefined {
    const { runner } = this;
    const { pool } = this.link;
    const seat = pool.seats[this.setup.seat];
    runner.now = clock();
    while (!this.mustLeave) {
      if (runner.now - this.turnedAt > TURN_EVERY_MS) {
        // Its timers may take a while.
        if (pool.queue.length > 0) pool.wakeOne(CORES);
        this.owesWakeUp = true;
        return this.turn(new Promise(setImmediate));
      }
      const slot = pool.queue.take(this.setup.takerId);
      if (slot === NO_JOB) {
        this.owesWakeUp = true;
        if (!seat.waitUntil(this.hasNews, BLOCKING_WAIT_MS))
          return this.turn(seat.waitAsyncUnless(this.hasNews));
        runner.now = clock();
        continue;
      }
      this.shareWork(pool.numbers[numberAt(slot, SlotNumber.UsualMs)]);
      this.requestsLeft--;
      const unfinished = runner.run(slot);
      if (unfinished) return unfinished;
    }
    return undefined;
  }

  /** Wakes another thread, so that no request waits behind a slow one while a thread is idle. */
  private shareWork(usualMs: number): void {
    const { pool } = this.link;
    if (usualMs > WAKE_UP_MS) {
      if (pool.queue.length > 0) pool.wakeOne();
    } else if (this.owesWakeUp && usualMs * pool.queue.length > WAKE_UP_MS) {
      this.owesWakeUp = false;
      pool.wakeOne(CORES);
    }
  }

  private turn(until: Promise<unknown> | undefined): Promise<void> | undefined {
    return until?.then(() => {
      this.turnedAt = clock();
    });
  }

  private adoptThread(): void {
    const { link } = this;
    process.setSourceMapsEnabled(true);
    forwardConsole(link);
    thisThread.mayBlock = true;
    thisThread.throwIfCancelled = () => link.throwIfAborted();
    thisThread.setWaitingForLock = (waiting) =>
      link.setState(waiting ? ThreadState.Locked : ThreadState.Running);
    process.on("exit", () => this.modules.cleanups.runWithoutWaiting());
    process.on("uncaughtException", (error) => this.onStrayError(error));
  }

  private onStrayError(error: unknown): void {
    const log = this.logs.child({ thread: threadId });
    if (hasCode(error, "HEDDLE_SESSION_ABORTED")) return;
    if (hasCode(error, "HEDDLE_SESSION_ENDED"))
      return log.warn({ err: error }, "A session was used after its request had ended");
    // Whatever state the throw left behind cannot be trusted with further requests.
    logError(log, error, "An uncaught error ends this thread");
    process.exit(1);
  }
}

function procFolder(): string | undefined {
  try {
    return `/proc/${readlinkSync("/proc/thread-self")}`;
  } catch {
    return undefined;
  }
}

/** Never settles unless it fails: the loop terminates the thread once it has left. */
export default async function shift(setup: ShiftSetup): Promise<never> {
  await new Shift(setup).work();
  return new Promise(() => {});
}
