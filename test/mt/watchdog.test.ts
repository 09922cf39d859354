import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { GRACE_MS, ThreadState } from "../../dist/mt/layout.js";
import { Watchdog } from "../../dist/mt/loop/watchdog.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A pool of one thread with one job. `pass` lets time go by, and returns what the watchdog did meanwhile. */
function watch(where: "queued" | "running" | "parked", settings = {}, config = {}) {
  const events: string[] = [];
  let now = 0;
  const job: any = {
    drop: () => events.push("drop"),
    answerBusy() {
      events.push("503");
      empty();
    },
    ...settings,
  };
  const parked = new Map(where === "parked" ? [[1, job]] : []);
  const thread = { phase: "serving", state: ThreadState.Running, heartbeat: 0, parked };
  const pool = {
    config: { queueTimeout: 500, runTimeout: 1000, ...config },
    jobs: where === "parked" ? [] : [job],
    slotsInUse: where === "parked" ? 0 : 1,
    progress: 0,
    threads: [thread],
    canServe: true,
    drain() {},
    starved() {},
    isQueued: () => where === "queued",
    isListening: () => false,
    ping: () => events.push("ping"),
    threadOf: () => thread,
    timeOut() {
      events.push("504");
      job.cancelled = true;
    },
    kill() {
      events.push("kill");
      empty();
    },
  };
  function empty() {
    Object.assign(pool, { jobs: [], slotsInUse: 0 });
    parked.clear();
  }
  const watchdog = new Watchdog(pool, () => now);
  watchdog.start();
  const pass = (ms: number, { beats = false, isPaused = false } = {}) => {
    for (let left = ms; left > 0; left -= 10) {
      if (!isPaused) now += 10;
      if (beats) thread.heartbeat++;
      vi.advanceTimersByTime(10);
    }
    return events.splice(0).join();
  };
  return { watchdog, job, thread, pool, pass, empty };
}
const beats = { beats: true };

test("a queued job gets 503 at queueTimeout, or at once if the pool cannot serve", () => {
  const { pass } = watch("queued");
  expect([pass(490), pass(30)]).toEqual(["", "503"]);
  const down = watch("queued");
  down.pool.canServe = false;
  expect(down.pass(10)).toBe("503");
});

test.each(["running", "parked"] as const)("a %s job that only awaits is dropped, not terminated", (where) => {
  const { pass } = watch(where);
  expect([990, 300, GRACE_MS, 10_000].map((ms) => pass(ms, beats))).toEqual(["", "504", "drop", ""]);
});

test.each(["running", "parked"] as const)("a thread that is stuck in a %s job is terminated", (where) => {
  const { pass } = watch(where);
  expect([pass(1200), pass(GRACE_MS - 300), pass(500)]).toEqual(["504", "", expect.stringMatching(/kill$/)]);
});

test("a thread that computes for another request while a parked one is late is spared", () => {
  const { pass } = watch("parked", { ownTimeout: { ms: 100 } }, { runTimeout: 60_000 });
  expect(pass(10_000)).toBe("504,drop");
});

test("a stream is not timed until it is cancelled, but its thread must keep turning", () => {
  const { job, pass } = watch("parked", { isStream: true });
  expect(pass(20_000, beats)).toBe("");
  Object.assign(job, { isStream: false, cancelled: true });
  expect([pass(900, beats), pass(300, beats)]).toEqual(["", "504"]);
  expect(watch("parked", { isStream: true }).pass(1300 + GRACE_MS)).toBe("kill");
});

test("the client's time does not count, unless the thread is busy meanwhile", () => {
  const blocked = watch("running");
  blocked.thread.state = ThreadState.Reading;
  expect(blocked.pass(20_000)).toBe("");
  const awaiting = watch("running", { awaitsClient: true });
  expect([awaiting.pass(20_000, beats), awaiting.pass(1500)]).toEqual(["", "504"]);
});

test("set_timeout restarts the deadline", () => {
  const { job, pass } = watch("running");
  pass(900);
  job.ownTimeout = { ms: 5000 };
  expect([pass(4900), pass(200)]).toEqual(["", "504"]);
});

test("a cancelled job runs to its deadline, or to cancelTimeout", () => {
  expect(watch("running", { cancelled: true }, { runTimeout: 60_000 }).pass(59_000)).toBe("");
  const { pass } = watch("running", { cancelled: true }, { runTimeout: 60_000, cancelTimeout: 2000 });
  expect([pass(1990), pass(30)]).toEqual(["", "drop,kill"]);
});

test("nothing is late while the clock stands still for a debugger", () => {
  const { pass } = watch("running");
  expect([pass(20_000, { isPaused: true }), pass(1100)]).toEqual(["", "504"]);
});

test("a thread with no request is pinged, and terminated if it does not answer", () => {
  const { watchdog, pool, pass, empty } = watch("parked");
  empty();
  pool.isListening = () => true;
  watchdog.threadStarted();
  expect(pass(5000)).toBe("ping,ping,ping,ping,ping");
  pool.isListening = () => false;
  expect([pass(2900), pass(400)]).toEqual(["ping,ping", "ping,kill"]);
});

test("the timer stops with the last job", () => {
  const { pool, pass, empty } = watch("parked");
  pass(100);
  empty();
  pool.isListening = () => true;
  pass(100);
  expect(vi.getTimerCount()).toBe(0);
});
