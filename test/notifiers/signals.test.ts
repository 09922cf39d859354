import { describe, expect, test } from "vitest";
import { sharedMemory, threads, times, withCode } from "./threads.js";

describe("a semaphore", () => {
  test("counts permits", () => {
    const semaphore = sharedMemory().api.semaphore("s", 2);
    expect([semaphore.trywait(), semaphore.wait(), semaphore.trywait(), semaphore.wait(2)]).toEqual([
      true,
      "ok",
      false,
      "timed-out",
    ]);
    semaphore.post();
    expect(semaphore.wait(0)).toBe("ok");
  });

  test("refuses to overflow", () => {
    const semaphore = sharedMemory().api.semaphore("s", 2 ** 31 - 1);
    expect(() => semaphore.post()).toThrow(withCode("LOCK_MISUSE"));
    expect(semaphore.trywait()).toBe(true);
  });

  test("never lets in more threads than it has permits, and loses none", async () => {
    const { api, inEach } = threads();
    const most = await inEach(4, ({ api, words }) => {
      const semaphore = api.semaphore("s", 2);
      let most = 0;
      api.barrier("start", 4).wait();
      for (let i = 0; i < 20_000; i++) {
        semaphore.wait();
        most = Math.max(most, Atomics.add(words, 0, 1) + 1);
        if (i % 200 === 0) Atomics.wait(words, 1, 0, 0.2);
        Atomics.sub(words, 0, 1);
        semaphore.post();
      }
      return most;
    });
    expect(Math.max(...most)).toBe(2);
    expect(times(3, () => api.semaphore("s", 2).trywait())).toEqual([true, true, false]);
  });
});

describe("a condition", () => {
  const waitOnce = ({ api, words }) =>
    api.mutex("m").run(() => {
      const result = api.condition("c").wait(api.mutex("m"));
      words[0]++;
      return result;
    });

  test("carries every item through a one-place buffer", async () => {
    const sums = await threads().inEach(4, ({ api, words }, index) => {
      const [mutex, filled, emptied] = [api.mutex("m"), api.condition("filled"), api.condition("emptied")];
      const produces = index < 2;
      let sum = 0;
      for (let item = 1; item <= 2000; item++) {
        mutex.run(() => {
          while (produces === (words[0] !== 0)) (produces ? emptied : filled).wait(mutex);
          sum += words[0];
          words[0] = produces ? item : 0;
          (produces ? filled : emptied).signal();
        });
      }
      return sum;
    });
    expect(sums[2] + sums[3]).toBe(2000 * 2001);
  });

  test("wakes one waiter for a signal and the rest for a broadcast", async () => {
    const { api, spawn, words } = threads();
    const waiters = [];
    for (let count = 0; count < 3; count++) {
      waiters.push(spawn(waitOnce));
      await waiters[count].waiting();
    }
    api.condition("c").signal();
    await Promise.race(waiters.map(({ result }) => result));
    api.mutex("m").run(() => api.condition("c").wait(api.mutex("m"), 50));
    expect(words[0]).toBe(1);
    api.condition("c").broadcast();
    expect(await Promise.all(waiters.map(({ result }) => result))).toEqual(["ok", "ok", "ok"]);
  });

  test("wastes no signal on a waiter that died", async () => {
    const { api, spawn } = threads();
    const doomed = spawn(waitOnce);
    await doomed.waiting();
    const living = spawn(waitOnce);
    await living.waiting();
    await doomed.kill();
    api.condition("c").signal();
    expect(await living.result).toBe("ok");
  });

  test("forgets a signal that nobody waited for, and holds the mutex again after a timeout", () => {
    const { api } = sharedMemory();
    const [mutex, condition] = [api.mutex("m"), api.condition("c")];
    condition.signal();
    expect(mutex.run(() => [condition.wait(mutex, 2), mutex.trylock()])).toEqual(["timed-out", false]);
    expect(() => condition.wait(mutex)).toThrow(withCode("LOCK_MISUSE", "must be held"));
    expect(() => condition.wait(api.rwlock("rw"))).toThrow(withCode("INVALID_ARGUMENT"));
  });

  test("lets a cancelled waiter unwind while another holds the mutex", async () => {
    const { api, spawn } = threads();
    const waiter = spawn(waitOnce);
    await waiter.waiting();
    api.mutex("m").lock();
    waiter.cancel();
    await expect(waiter.result).rejects.toEqual(withCode("SESSION_ABORTED"));
    expect(await spawn(({ api }) => api.mutex("m").trylock()).result).toBe(false);
    api.mutex("m").unlock();
  });
});

describe("a barrier", () => {
  test("keeps threads in step, round after round", async () => {
    const early = await threads().inEach(3, ({ api, words }) => {
      let early = 0;
      for (let round = 1; round <= 2000; round++) {
        Atomics.add(words, 0, 1);
        api.barrier("b", 3).wait();
        if (Atomics.load(words, 0) < round * 3) early++;
      }
      return early;
    });
    expect(early).toEqual([0, 0, 0]);
  });

  test("does not count a party that gave up", async () => {
    const { api, spawn } = threads();
    const cancelled = spawn(({ api }) => api.barrier("b", 2).wait());
    await cancelled.waiting();
    cancelled.cancel();
    await expect(cancelled.result).rejects.toEqual(withCode("SESSION_ABORTED"));
    expect(times(2, () => api.barrier("b", 2).wait(2))).toEqual(["timed-out", "timed-out"]);
  });

  test("goes on when its count of rounds wraps", () => {
    const barrier = sharedMemory().api.barrier("b", 1);
    let passed = 0;
    while (passed < 2 ** 20 + 5 && barrier.wait(0) === "ok") passed++;
    expect(passed).toBe(2 ** 20 + 5);
  });
});

describe("a once", () => {
  test.each(["finishes", "dies"])("holds others back while its first caller runs, who %s", async (fate) => {
    const { spawn, words } = threads();
    const first = spawn(({ api, words, pause }) => api.once("o").call(() => [pause(), words[0]++]));
    await first.paused();
    const others = times(2, () =>
      spawn(({ api, words }) => {
        api.once("o").call(() => words[0]++);
        return words[0];
      }),
    );
    for (const other of others) await other.waiting();
    await (fate === "dies" ? first.kill() : first.resume());
    expect(await Promise.all(others.map(({ result }) => result))).toEqual([1, 1]);
    expect(words[0]).toBe(1);
  });

  test("tries again after a throw, and refuses to nest or to run an async function", () => {
    const once = sharedMemory().api.once("o");
    expect(() => once.call(() => once.call(() => {}))).toThrow(withCode("LOCK_MISUSE", "inside its own"));
    expect(() => once.call(async () => {})).toThrow(withCode("INVALID_ARGUMENT", "not async"));
    let runs = 0;
    times(2, () => once.call(() => runs++));
    expect(runs).toBe(1);
  });
});
