import { describe, expect, test } from "vitest";
import { releaseHeldLocks } from "../../dist/notifiers/locks/held-locks.js";
import { until } from "../support/server.js";
import { sharedMemory, threads, times, withCode } from "./threads.js";

describe.each(["mutex", "spinlock"])("a %s", (kind) => {
  const hold = ({ api, pause }, kind) => {
    api[kind]("m").lock();
    pause();
    api[kind]("m").unlock();
  };

  test("lets one thread in at a time, whichever way each takes it", async () => {
    const { spawn, words } = threads();
    const work = async ({ api, words }, { kind, way }) => {
      const lock = api[kind]("m");
      api.barrier("start", 4).wait();
      for (let i = 0; i < 50_000; i++) {
        if (way === 0) lock.lock();
        else if (way === 1) while (!lock.trylock());
        else if (way === 2) while (lock.lock(0.05) === "timed-out");
        else await lock.lock_async();
        const before = words[0];
        if (i % 2000 === 0) Atomics.wait(words, 1, 0, 0.1);
        words[0] = before + 1;
        lock.unlock();
      }
    };
    await Promise.all(times(4, (way) => spawn(work, { kind, way }).result));
    expect(words[0]).toBe(200_000);
  });

  test("times out while another holds it, and cannot be unlocked for that one", async () => {
    const { api, spawn } = threads();
    const holder = spawn(hold, kind);
    await holder.paused();
    const lock = api[kind]("m");
    expect([lock.trylock(), lock.lock(0), lock.lock(5), await lock.lock_async(5)]).toEqual([
      false,
      "timed-out",
      "timed-out",
      "timed-out",
    ]);
    expect(() => lock.unlock()).toThrow(withCode("LOCK_MISUSE", `${kind} "m" was unlocked`));
    const taken = lock.lock_async();
    holder.resume();
    expect(await taken).toBe("ok");
    lock.unlock();
  });

  test("refuses a second lock, and stays held", () => {
    const lock = sharedMemory().api[kind]("m");
    lock.lock();
    expect(() => lock.lock()).toThrow(withCode("LOCK_MISUSE", "locked again"));
    expect(lock.trylock()).toBe(false);
    lock.unlock();
    expect(() => lock.unlock()).toThrow(withCode("LOCK_MISUSE"));
  });

  test("tells exactly one waiter that its owner died", async () => {
    const { spawn } = threads();
    const holder = spawn(hold, kind);
    await holder.paused();
    const waiters = times(3, () => spawn(({ api }, kind) => api[kind]("m").run((result) => result), kind));
    for (const waiter of waiters) await waiter.waiting();
    await holder.kill();
    expect((await Promise.all(waiters.map(({ result }) => result))).sort()).toEqual([
      "ok",
      "ok",
      "owner-died",
    ]);
  });
});

describe("a mutex", () => {
  test("is held by run until a throw, or until a promise settles", async () => {
    const mutex = sharedMemory().api.mutex("m");
    expect(() => mutex.run(() => JSON.parse("{"))).toThrow(SyntaxError);
    const answer = mutex.run(async () => 42);
    expect(mutex.trylock()).toBe(false);
    expect(await answer).toBe(42);
    await expect(mutex.run(() => Promise.reject(new Error("no")))).rejects.toThrow("no");
    expect(mutex.run((result) => result)).toBe("ok");
  });

  test("is taken in turns across awaits on the loop", async () => {
    const mutex = sharedMemory().api.mutex("m");
    let count = 0;
    const add = async () => {
      await mutex.lock_async();
      const before = count;
      await new Promise(setImmediate);
      count = before + 1;
      mutex.unlock();
    };
    await Promise.all(times(200, add));
    expect(count).toBe(200);
  });

  test("reaches a waiter though its holder takes it again at once, for ever", async () => {
    const { spawn, words } = threads();
    const greedy = spawn(({ api, words }) => {
      const mutex = api.mutex("m");
      while (Atomics.load(words, 0) === 0) {
        mutex.lock();
        Atomics.store(words, 1, 1);
        Atomics.wait(words, 2, 0, 1);
        mutex.unlock();
      }
    });
    await until(() => Atomics.load(words, 1));
    const patient = spawn(({ api, words }) => {
      for (let i = 0; i < 20; i++) api.mutex("m").run(() => words[3]++);
      Atomics.store(words, 0, 1);
    });
    await Promise.all([greedy.result, patient.result]);
    expect(words[3]).toBe(20);
  });

  test("survives threads that are killed at any step", async () => {
    const { api, spawn, words } = threads();
    const work = ({ api, words }, index) => {
      const mutex = api.mutex("m");
      for (;;) {
        if (mutex.lock() === "owner-died") words[1] = words[0];
        if (words[0] !== words[1]) Atomics.store(words, 2, 1);
        words[0]++;
        for (let i = 0; i < 20; i++) Atomics.add(words, 8 + index, 1);
        words[1]++;
        mutex.unlock();
      }
    };
    let previous = spawn(work, 0);
    for (let index = 1; index <= 6; index++) {
      const next = spawn(work, index);
      await until(() => Atomics.load(words, 8 + index) > 1000);
      await previous.kill();
      previous = next;
    }
    await previous.kill();
    expect(api.mutex("m").trylock()).toBe(true);
    api.mutex("m").unlock();
    expect(words[2]).toBe(0);
  });
});

describe("an rwlock", () => {
  const hold = ({ api, pause }, way) => {
    const result = api.rwlock("rw")[way]();
    pause();
    api.rwlock("rw").unlock();
    return result;
  };

  test("never shows a reader half of a write", async () => {
    const { inEach, words } = threads();
    const torn = await inEach(4, ({ api, words, random }, index) => {
      const lock = api.rwlock("rw");
      const next = random(index);
      let torn = 0;
      api.barrier("start", 4).wait();
      for (let i = 0; i < 30_000; i++) {
        const writes = i % 4 === 0;
        while (lock[writes ? "wrlock" : "rdlock"](next(2) ? undefined : 0.05) === "timed-out");
        const first = writes ? ++words[0] : words[0];
        if (next(1000) === 0) Atomics.wait(words, 2, 0, 0.1);
        if (first !== (writes ? ++words[1] : words[1])) torn++;
        lock.unlock();
      }
      return torn;
    });
    expect([torn, words[0]]).toEqual([[0, 0, 0, 0], 30_000]);
  });

  test("lets readers share, until a writer waits; one that gives up lets them in again", async () => {
    const { api, spawn } = threads();
    const lock = api.rwlock("rw");
    await spawn(hold, "rdlock").paused();
    expect(lock.rdlock(0)).toBe("ok");
    lock.unlock();
    expect(lock.wrlock(5)).toBe("timed-out");
    const writer = spawn(hold, "wrlock");
    await writer.waiting();
    expect(lock.rdlock(5)).toBe("timed-out");
    writer.cancel();
    await expect(writer.result).rejects.toEqual(withCode("SESSION_ABORTED"));
    expect(lock.rdlock(0)).toBe("ok");
    lock.unlock();
  });

  test("drops a dead reader, who changed nothing", async () => {
    const { spawn } = threads();
    const reader = spawn(hold, "rdlock");
    await reader.paused();
    const writer = spawn(({ api }) => api.rwlock("rw").wrlock());
    await writer.waiting();
    await reader.kill();
    expect(await writer.result).toBe("ok");
  });

  test("tells everyone of a dead writer, until another writer has been", async () => {
    const { api, spawn } = threads();
    const writer = spawn(hold, "wrlock");
    await writer.paused();
    await writer.kill();
    const lock = api.rwlock("rw");
    const results = ["rdlock", "rdlock", "wrlock", "rdlock"].map((way) => {
      const result = lock[way]();
      lock.unlock();
      return result;
    });
    expect(results).toEqual(["owner-died", "owner-died", "owner-died", "ok"]);
  });

  test("refuses a second lock of either kind, and a stray unlock", () => {
    const lock = sharedMemory().api.rwlock("rw");
    expect(() => lock.unlock()).toThrow(withCode("LOCK_MISUSE"));
    for (const first of ["rdlock", "wrlock"]) {
      lock[first]();
      for (const second of ["rdlock", "wrlock"])
        expect(() => lock[second]()).toThrow(withCode("LOCK_MISUSE"));
      lock.unlock();
    }
  });
});

test("what a thread left held is released, newest first", () => {
  const { api } = sharedMemory();
  api.mutex("a").lock();
  api.rwlock("b").rdlock();
  api.spinlock("c").lock();
  api.mutex("a").unlock();
  expect(releaseHeldLocks()).toEqual(['spinlock "c"', 'rwlock "b"']);
  expect([api.rwlock("b").wrlock(0), api.spinlock("c").lock(0)]).toEqual(["ok", "ok"]);
  releaseHeldLocks();
  expect(releaseHeldLocks()).toBeUndefined();
});

test("a name gives one object of each kind, and wrong arguments are refused", () => {
  const { api } = sharedMemory();
  expect(api.mutex("x")).toBe(api.mutex("x"));
  expect(api.mutex("x").run(() => api.spinlock("x").run(() => "both"))).toBe("both");
  api.semaphore("x", 1);
  api.barrier("x", 2);
  api.shared_buffer("x", 8);
  for (const mismatch of [
    () => api.semaphore("x", 2),
    () => api.barrier("x", 3),
    () => api.shared_buffer("x", 4),
  ])
    expect(mismatch).toThrow(withCode("SHM_MISUSE", "does not match"));
  for (const wrong of [
    () => api.mutex(""),
    () => api.once(7),
    () => api.rwlock("x".repeat(1025)),
    () => api.semaphore("y", -1),
    () => api.barrier("y", 0),
    () => api.shared_buffer("y", 1.5),
    () => api.mutex("x").lock(Number.NaN),
    () => api.mutex("x").run("no"),
  ])
    expect(wrong).toThrow(withCode("INVALID_ARGUMENT"));
});
