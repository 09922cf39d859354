// What checked code learns of time and chance. Under the controlled scheduler both come from the schedule, so a
// slow machine changes nothing, and a replay sees the same.
import { likelyChecker } from "../check/live-checkers.js";
import type { Site } from "../reports/sites.js";
import { ANY_CHANGE } from "../schedule/scheduler.js";
import type { Task } from "../schedule/task.js";
import type { Model, Value } from "./model.js";

/** Reading the clock takes time, so that a loop that waits for it ends. */
const READING_MS = 0.001;

const scheduledTask = (): Task | undefined => likelyChecker()?.agenda?.task;

/** Milliseconds since 1970, or undefined for code that the scheduler does not run. */
function virtualTime(): number | undefined {
  const task = scheduledTask();
  if (task === undefined || task.isOver) return undefined;
  const { at } = task.board;
  at.now += READING_MS;
  return at.clockBase + at.now;
}

const clock =
  (convert: (time: number, args: Value[]) => unknown): Model =>
  (native, self, args) => {
    const time = virtualTime();
    return time === undefined ? Reflect.apply(native, self, args) : convert(time, args);
  };

const hrtimeOrigin = Date.now() - Number(process.hrtime.bigint() / 1_000_000n);
const nanosecondsOf = (time: number): bigint => BigInt(Math.round((time - hrtimeOrigin) * 1e6));

function hrtime(time: number, [[seconds, nanoseconds] = [0, 0]]: Value[]): number[] {
  const since = nanosecondsOf(time) - BigInt(seconds) * 1_000_000_000n - BigInt(nanoseconds);
  return [Number(since / 1_000_000_000n), Number(since % 1_000_000_000n)];
}

export const TIME_MODELS: [holder: Value, models: Record<string, Model>][] = [
  [Date, { now: clock(Math.floor) }],
  [performance, { now: clock((time) => time - performance.timeOrigin) }],
  [process, { hrtime: clock(hrtime) }],
  [process.hrtime, { bigint: clock(nanosecondsOf) }],
  [Math, { random: (native) => scheduledTask()?.scheduler.nextRandom() ?? native() }],
];

/** For `new Date()`. */
export function dateArguments(): number[] {
  const time = virtualTime();
  return time === undefined ? [] : [time];
}

/** A session's `sleep`. The real call, of no length, sends what has been written and notices a cancellation. */
export const sleeps: Model = (native, self, args, site) => {
  const [ms] = args;
  const task = "get_req_uri" in self && ms >= 0 && Number.isFinite(ms) ? scheduledTask() : undefined;
  if (task === undefined || typeof ms !== "number") return Reflect.apply(native, self, args);
  native.call(self, 0);
  task.step({ op: "sleep", target: `${ms} ms`, site });
  return void task.wait({ deadline: task.now + ms, what: "the end of a sleep", site });
};

const TURNS_IN_VAIN = 2;
const loop = { changes: -1, turns: 0 };

/**
 * Begins each turn of a loop that has no state of its own. If such a loop has gone round with shared memory
 * unchanged, it will go on until that changes. So it blocks, and a deadlock on spin locks is known at once.
 */
export function spin(site: Site): void {
  const task = scheduledTask();
  if (task === undefined || task.scheduler.hasOutsiders) return;
  const { at } = task.board;
  loop.turns = at.changes === loop.changes ? loop.turns + 1 : 0;
  loop.changes = at.changes;
  if (loop.turns < TURNS_IN_VAIN) return;
  const { changes, looked } = at;
  // Code out of sight may write the memory, so the loop gets one more turn before a deadlock is declared.
  task.wait({
    key: ANY_CHANGE,
    deadline: Infinity,
    what: "a change to shared memory, in a spin loop",
    site,
    hasChanged: () => at.changes !== changes || at.looked > looked || task.scheduler.hasOutsiders,
  });
}

export function spun(): void {
  loop.changes = -1;
}
