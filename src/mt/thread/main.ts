// A pool thread's whole life is one piscina task: it starts its modules, serves until it retires, and exits.
import { readlinkSync } from "node:fs";
import { getHeapStatistics } from "node:v8";
import { threadId } from "node:worker_threads";
import { hasCode } from "../../api/errors.js";
import type { Log } from "../../api/log.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { lockHolder } from "../../notifiers/locks/held-locks.js";
import { thisThread } from "../../notifiers/this-thread.js";
import { logError } from "../../session/handler-outcome.js";
import type { RaceProbe } from "../../session/race-probe.js";
import { callOnError } from "../../tracing/on-error.js";
import { flushTelemetry } from "../../tracing/open-telemetry.js";
import { clock, GRACE_MS, ThreadState } from "../layout.js";
import type { ThreadSetup } from "../messages.js";
import { GentleExit } from "./gentle-exit.js";
import { Heartbeat } from "./heartbeat.js";
import type { JobLink } from "./job-link.js";
import { LoopLink } from "./loop-link.js";
import { lookLikePlainWorker } from "./plain-worker.js";
import { Scheduler } from "./scheduler.js";
import { ThreadModules } from "./thread-modules.js";
import { forwardConsole, ThreadLog } from "./thread-output.js";
import { trimHeapSoon } from "./trim-heap.js";

const FEW_REQUESTS = 10;

/** Never settles unless it fails: the thread ends by exiting. */
export default async function main(setup: ThreadSetup): Promise<never> {
  process.setSourceMapsEnabled(true);
  const exit = new GentleExit();
  lookLikePlainWorker();
  const link = new LoopLink(setup);
  const logs = new ThreadLog(setup.logLevel, link);
  const log = logs.child({ thread: threadId });
  const heartbeat = new Heartbeat(link.memory);
  const running = (): JobLink | undefined =>
    (lockHolder.request as JobLink | undefined) ?? scheduler.current?.request;
  const modules = new ThreadModules(setup, link, logs, running);
  const scheduler: Scheduler = new Scheduler({ setup, link, logs }, modules, heartbeat);

  link.onCommand = (command) => {
    if ("jobId" in command) scheduler.deliver(command);
    else if (command.kind === "retire") scheduler.retire();
    else exit.hurry();
  };
  forwardConsole(link);
  adoptLocks(link, scheduler, running);
  process.on("exit", () => modules.cleanups.runWithoutWaiting());
  process.on("uncaughtException", (error) => onStrayError(error, scheduler, modules, log));
  if (setup.config.maxHeap) watchHeap(setup.config.maxHeap, heartbeat, scheduler, log);
  if (setup.race)
    link.probe = (await import(setup.race.entry)).attachRaceDetector(setup.race.data) as RaceProbe;

  const failed = await modules.startEager();
  const setback = failed.find(({ needsNewThread }) => needsNewThread);
  if (setback)
    throw new Error(`it could not import a module while file descriptors were short: ${setback.importError}`);
  link.post({ kind: "ready", task: procFolder(), failed });
  if (setup.isTrial) scheduler.retire();
  scheduler.start();
  trimHeapSoon(() => scheduler.taken < FEW_REQUESTS && !scheduler.isBusy());
  await scheduler.drained;

  link.post({ kind: "exiting" });
  await cleanUp(link, modules, Math.max(GRACE_MS, setup.limits.shutdownTimeout), log);
  link.unref();
  if (setup.isTrial) exit.hurry();
  exit.begin(setup.config.exitTimeout, clock() - scheduler.orphanedAt, log);
  return new Promise(() => {});
}

function cleanUp({ probe }: LoopLink, modules: ThreadModules, timeoutMs: number, log: Log): Promise<void> {
  return new Promise((resolve) => {
    const giveUp = (): void =>
      resolve(log.error("A thread's clean-ups did not finish within %d ms", timeoutMs));
    const timer = setTimeout(giveUp, timeoutMs);
    const run = (): Promise<void> => modules.cleanups.run();
    probe?.windDown();
    void (probe ? probe.run(undefined, run) : run()).then(flushTelemetry).finally(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}

function adoptLocks(link: LoopLink, scheduler: Scheduler, running: () => JobLink | undefined): void {
  thisThread.mayBlock = true;
  thisThread.isShared = () => running()?.isConcurrent ?? scheduler.hasParked;
  thisThread.throwIfCancelled = () => running()?.throwIfAborted();
  thisThread.setWaitingForLock = (waiting) => link.setWaiting(waiting ? ThreadState.Locked : undefined);
}

function watchHeap(maxHeap: number, heartbeat: Heartbeat, scheduler: Scheduler, log: Log): void {
  heartbeat.onBeat = () => {
    const used = getHeapStatistics().used_heap_size;
    // A thread that is too large from its start would be replaced without end.
    if (used <= maxHeap || scheduler.taken === 0) return;
    heartbeat.onBeat = undefined;
    countLimit("maxHeap");
    log.notice("Retiring a thread whose heap of %d bytes is past maxHeap (%d)", used, maxHeap);
    scheduler.retire();
  };
}

function onStrayError(error: unknown, scheduler: Scheduler, modules: ThreadModules, log: Log): void {
  if (hasCode(error, "HEDDLE_SESSION_ABORTED")) return;
  if (hasCode(error, "HEDDLE_SESSION_ENDED"))
    return log.warn({ err: error }, "A session was used after its request had ended");
  for (const module of modules.started) if (module) callOnError(module.definition, error, undefined, log);
  // As under `node`, a listener of the module's own takes the error over.
  if (process.listeners("uncaughtException").filter(handlesErrors).length > 1)
    return logError(log, error, "An uncaught error");
  // Whatever state the throw left behind cannot be trusted with further requests.
  logError(log, error, "An uncaught error ends this thread");
  scheduler.crash();
}

/** Loading `node:domain` adds one that does not. */
const handlesErrors = ({ name }: { name: string }): boolean => name !== "domainUncaughtExceptionClear";

function procFolder(): string | undefined {
  try {
    return `/proc/${readlinkSync("/proc/thread-self")}`;
  } catch {
    return undefined;
  }
}
