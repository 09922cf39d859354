import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { CORES } from "../../dist/mt/layout.js";
import { Supervisor } from "../../dist/mt/loop/supervisor.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function supervise(config) {
  const quiet = () => {};
  const pool = {
    config: { idleTimeout: 1000, runTimeout: 1000, exitTimeout: 1000, ...config },
    log: { warn: quiet, error: quiet },
    spawn: vi.fn((index) => ({ index, served: 1, isIdle: false, retire: vi.fn(), terminate: vi.fn() })),
    hasJobs: () => false,
    cutStreams: quiet,
    hurry: quiet,
    removed: quiet,
  };
  const supervisor: any = new Supervisor(pool as any, 1000);
  const makeReady = () => {
    for (const thread of supervisor.threads) supervisor.ready(thread);
  };
  supervisor.start();
  makeReady();
  return { supervisor, pool, makeReady };
}

test("short pauses of computing threads are not taken for blocking", () => {
  const { supervisor } = supervise({ minThreads: CORES, maxThreads: CORES + 8 });
  const look = (isComputing: boolean) => {
    for (const thread of supervisor.threads) thread.isComputing = isComputing;
    supervisor.growIfStarved(1, 0);
  };
  for (const sight of "C--C----C---C----") look(sight === "C");
  expect(supervisor.threads).toHaveLength(CORES);
  look(false);
  expect(supervisor.threads).toHaveLength(CORES + 1);
});

test("a leaving thread's successor takes its index at once, and its exit is no death", () => {
  const { supervisor } = supervise({ minThreads: 2, maxThreads: 2 });
  const [first] = supervisor.threads;
  supervisor.leaving(first, undefined);
  expect(supervisor.active.map(({ index }) => index)).toEqual([1, 0]);
  supervisor.exiting(first);
  supervisor.stopped(first, "it exited with code 0");
  expect([supervisor.threads.length, supervisor.deaths]).toEqual([2, 0]);
});

test("terminated threads that do not exit are replaced only up to a bound", () => {
  const { supervisor, pool, makeReady } = supervise({ minThreads: 2, maxThreads: 2 });
  const killed: object[] = [];
  while (supervisor.threads.length > 0) {
    killed.push(supervisor.threads[0]);
    supervisor.kill(supervisor.threads[0], "stuck");
    makeReady();
  }
  expect([pool.spawn.mock.calls.length, supervisor.stuck, supervisor.isDown]).toEqual([4, 4, true]);
  supervisor.exited(killed[0]);
  expect([supervisor.threads.length, supervisor.isDown]).toEqual([1, false]);
});

test("a pool that cannot start threads keeps trying, and recovers", () => {
  const { supervisor, pool, makeReady } = supervise({ minThreads: 1, maxThreads: 1 });
  pool.spawn.mockImplementation(() => {
    throw new Error("EMFILE");
  });
  supervisor.kill(supervisor.threads[0], "stuck");
  vi.advanceTimersByTime(60_000);
  expect(supervisor.isDown).toBe(true);
  pool.spawn.mockReset();
  vi.advanceTimersByTime(10_000);
  makeReady();
  expect([supervisor.threads.length, supervisor.isDown]).toEqual([1, false]);
});
