import { describe, expect, test } from "vitest";
import { CORES } from "../../dist/mt/layout.js";
import { LoopWakePolicy, ThreadWakePolicy } from "../../dist/mt/wake-policy.js";

/** A pool whose threads all wait for any work, unless their settings say otherwise. */
function poolOf(threads: object[], queued = 1) {
  const woken: number[] = [];
  const waiters = threads.map((settings, index) => ({
    hasWaiter: true,
    accepts: -1,
    parked: 0,
    notify() {
      woken.push(index);
      this.hasWaiter = false;
      return true;
    },
    ...settings,
  }));
  return { waiters, waitersInUse: waiters.length, queued, queuesWithWork: queued > 0 ? 0b10 : 0, woken };
}

describe("the loop", () => {
  test.each([
    ["the lowest of equals", [{}, {}], [0]],
    ["one that is not busy", [{ hasWaiter: false }, {}], [1]],
    ["the one with the fewest parked requests", [{ parked: 5 }, { parked: 2 }, { parked: 3 }], [1]],
    ["one with room for what is queued", [{ accepts: 0b01 }, { parked: 9 }], [1]],
    ["nobody if nobody is free", [{ hasWaiter: false }, { accepts: 0 }], []],
  ])("wakes %s", (_, threads, expected) => {
    const pool = poolOf(threads);
    new LoopWakePolicy(pool, () => true).batchQueued();
    expect(pool.woken).toEqual(expected);
  });

  test("wakes nobody for empty queues", () => {
    const pool = poolOf([{}], 0);
    expect([new LoopWakePolicy(pool, () => true).stillQueued(1), pool.woken]).toEqual([false, []]);
  });

  test.each([
    ["is on its way", 0, true, [0]],
    ["has begun a request", 0, false, [0, 1]],
    ["may be computing for a parked request", 1, true, [0, 1]],
  ])("for a second batch, when the thread that it woke %s", (_, parked, isIdle, expected) => {
    const pool = poolOf([{ parked }, { parked }]);
    const policy = new LoopWakePolicy(pool, () => isIdle);
    policy.batchQueued();
    policy.batchQueued();
    expect(pool.woken).toEqual(expected);
  });
});

describe("a thread", () => {
  test("wakes another before each slow request", () => {
    const pool = poolOf([{}, {}]);
    const policy = new ThreadWakePolicy(pool);
    policy.starting(5);
    policy.starting(Infinity);
    expect(pool.woken).toEqual([0, 1]);
  });

  test("keeps a small batch of quick requests, and shares a large one once", () => {
    const pool = poolOf([{}, {}], 10);
    const policy = new ThreadWakePolicy(pool);
    policy.starting(0.01);
    expect(pool.woken).toEqual([]);
    pool.queued = 100;
    policy.starting(0.01);
    policy.starting(0.01);
    expect(pool.woken).toEqual([0]);
  });

  test("leaves a job to a thread with clearly fewer parked requests, but only once", () => {
    const pool = poolOf([{ parked: 90 }]);
    const policy = new ThreadWakePolicy(pool);
    expect([policy.declines(1, 100), policy.declines(2, 200)]).toEqual([false, true]);
    pool.waiters[0].hasWaiter = true;
    expect([policy.declines(2, 200), pool.woken]).toEqual([false, [0]]);
  });

  test("leaves answers to the loop's tick only while many ticks of short work are queued", () => {
    const wakesLoop = (usualMs, queued) => new ThreadWakePolicy(poolOf([], queued)).wakesLoop(usualMs);
    expect([wakesLoop(1, 5), wakesLoop(1, 50 * CORES), wakesLoop(100, 50 * CORES)]).toEqual([
      true,
      false,
      true,
    ]);
  });
});
