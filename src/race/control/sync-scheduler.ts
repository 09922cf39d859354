import { hasCode } from "../../api/errors.js";
import type { LockSleep, SyncScheduler } from "../../notifiers/sync-observer.js";
import { likelyChecker, runningChecker } from "../check/live-checkers.js";
import { callerSite } from "../reports/sites.js";
import { Verdict } from "../schedule/board.js";
import { supervise, TICK_MS } from "../schedule/supervisor.js";
import type { Task, Wait } from "../schedule/task.js";
import { controlApi, keyOfLock } from "./shared-handles.js";

/** By the call that waits, which may sleep many times. */
const begun = new WeakMap<object, Pick<Wait, "deadline" | "site">>();

function waitFor(task: Task, { wait, what, timeoutMs, words, index, expected }: LockSleep): Wait {
  const start = begun.get(wait) ?? { deadline: task.now + timeoutMs, site: callerSite() ?? "" };
  begun.set(wait, start);
  return { ...start, key: keyOfLock(what), what, hasChanged: () => Atomics.load(words, index) !== expected };
}

/** Code that no task owns may wait for a lock whose holder is stopped, and that must not count against its limits. */
function sleepUnscheduled({ timeoutMs, words, index, expected }: LockSleep): true | undefined {
  const scheduler = runningChecker()?.scheduler;
  if (!scheduler?.isActive || timeoutMs !== Infinity) return undefined;
  supervise(scheduler);
  Atomics.wait(words, index, expected, TICK_MS);
  return true;
}

/** The engine's side of the controlled scheduler. */
export const syncScheduler: SyncScheduler = {
  control: controlApi,

  sleep(sleep) {
    const task = likelyChecker()?.agenda?.task;
    if (task === undefined) return sleepUnscheduled(sleep);
    const wait = waitFor(task, sleep);
    if (task.now >= wait.deadline) return false;
    const isWoken = task.wait(wait);
    task.record({ op: isWoken ? "wake at" : "time out at", target: sleep.what, site: wait.site });
    return isWoken;
  },

  sleepAsync(sleep) {
    const agenda = likelyChecker()?.agenda;
    if (agenda === undefined || agenda.task.isOver) return undefined;
    const wait = waitFor(agenda.task, sleep);
    if (agenda.task.now >= wait.deadline) return Promise.resolve(false);
    const step = { op: "wake at", target: sleep.what, site: wait.site };
    return new Promise((keep) => agenda.add({ ...wait, step, keep, release: () => keep(true) }));
  },

  threw(error) {
    const checker = runningChecker();
    const scheduler = checker?.scheduler;
    if (checker === undefined || scheduler === undefined) return false;
    // Once a schedule is over its requests are made to unwind, and what they throw then says nothing.
    if (!scheduler.isActive) return checker.actor.agenda !== undefined;
    if (checker.actor.agenda?.task.isOver || hasCode(error, "HEDDLE_SESSION_ABORTED")) return true;
    checker.reporter.threw(checker.actor, error);
    scheduler.whileActive(() => scheduler.end(Verdict.Failed));
    return true;
  },
};
