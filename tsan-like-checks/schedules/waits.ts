// Lost wake-ups and deadlocks.
import { setTimeout } from "node:timers/promises";
import type { Kit } from "../harness/program.ts";
import { must, type TwinSet } from "../harness/twins.ts";

function raise({ words }: Kit): void {
  Atomics.store(words, 0, 1);
  Atomics.notify(words, 0);
}

const semaphores =
  (...names: string[]) =>
  ({ api }: Kit) => {
    const held = names.map((name) => api.semaphore(name, 1));
    for (const each of held) each.wait();
    for (const each of held) each.post();
  };

const spinLocks =
  (...places: number[]) =>
  ({ flags }: Kit) => {
    for (const place of places) while (Atomics.compareExchange(flags, place, 0, 1) !== 0);
    for (const place of places) Atomics.store(flags, place, 0);
  };

const futexLock =
  (notifiesFirst: boolean) =>
  ({ flags, words }: Kit) => {
    while (Atomics.exchange(flags, 0, 1) === 1) Atomics.wait(flags, 0, 1);
    words[0]++;
    if (notifiesFirst) Atomics.notify(flags, 0);
    Atomics.store(flags, 0, 0);
    if (!notifiesFirst) Atomics.notify(flags, 0);
  };

const produce = ({ mutex, condition, words }: Kit) =>
  mutex().run(() => {
    words[0]++;
    condition().broadcast();
  });

const consume =
  (looksAgain: boolean) =>
  ({ mutex, condition, words }: Kit) =>
    mutex().run(() => {
      if (words[0] === 0) condition().wait(mutex());
      while (looksAgain && words[0] === 0) condition().wait(mutex());
      must(words[0]-- > 0, "there was nothing to take");
    });

function open({ mutex, condition, words }: Kit): void {
  mutex().run(() => {
    Atomics.store(words, 0, 1);
    condition().broadcast();
  });
}

export default {
  "a wait on another word than the flag": {
    kinds: ["deadlock"],
    faulty: [
      ({ words }) => Atomics.load(words, 0) === 0 && Atomics.wait(words, 1, 0),
      ({ words }) => [Atomics.store(words, 0, 1), Atomics.notify(words, 1)],
    ],
    fixed: [({ words }) => Atomics.wait(words, 0, 0), raise],
  },
  "a lost wake-up that a timeout hides": {
    kinds: ["uncaught-error"],
    faulty: [
      ({ words }) =>
        Atomics.load(words, 0) || must(Atomics.wait(words, 1, 0, 30_000) === "ok", "slept for nothing"),
      ({ words }) => [Atomics.store(words, 0, 1), Atomics.notify(words, 1)],
    ],
    fixed: [({ words }) => must(Atomics.wait(words, 0, 0, 1) !== "timed-out", "slept for nothing"), raise],
  },
  "an asynchronous wait that misses its notify": {
    kinds: ["deadlock"],
    faulty: [
      async ({ words }) => Atomics.waitAsync(words, 0, 0).value,
      async ({ words }) => [Atomics.notify(words, 0), Atomics.store(words, 0, 1)],
    ],
    fixed: [async ({ words }) => Atomics.waitAsync(words, 0, 0).value, raise],
  },
  "a lock of one's own that notifies before it lets go": {
    kinds: ["deadlock"],
    faulty: [futexLock(true)],
    fixed: [futexLock(false)],
  },
  "a condition that is tested outside its mutex": {
    kinds: ["deadlock"],
    faulty: [
      ({ mutex, condition, words }) => Atomics.load(words, 0) || mutex().run(() => condition().wait(mutex())),
      open,
    ],
    fixed: [
      ({ mutex, condition, words }) => mutex().run(() => Atomics.load(words, 0) || condition().wait(mutex())),
      open,
    ],
  },
  "a condition that is not tested again": {
    kinds: ["uncaught-error"],
    faulty: [produce, consume(false)],
    fixed: [produce, consume(true)],
  },
  "semaphores that are taken in both orders": {
    kinds: ["deadlock"],
    faulty: [semaphores("a", "b"), semaphores("b", "a")],
    fixed: [semaphores("a", "b"), semaphores("a", "b")],
  },
  "spin locks of one's own in both orders": {
    kinds: ["deadlock"],
    faulty: [spinLocks(0, 1), spinLocks(1, 0)],
    fixed: [spinLocks(0, 1), spinLocks(0, 1)],
  },
  "a barrier that is reached with a mutex held": {
    kinds: ["deadlock"],
    faulty: [
      ({ mutex, barrier }) => [
        mutex().run(() => {}),
        barrier(2).wait(),
        mutex().run(() => barrier(2).wait()),
      ],
    ],
    fixed: [
      ({ mutex, barrier }) => [
        mutex().run(() => {}),
        barrier(2).wait(),
        mutex().run(() => {}),
        barrier(2).wait(),
      ],
    ],
  },
  "a poll that misses a flag which is lowered again": {
    kinds: ["hang"],
    faulty: [
      ({ words, session }) => {
        while (Atomics.load(words, 0) === 0) session.sleep(100);
      },
      async ({ words }) => [Atomics.store(words, 0, 1), await setTimeout(100), Atomics.store(words, 0, 0)],
    ],
    fixed: [
      ({ words, session }) => {
        while (Atomics.load(words, 0) === 0) session.sleep(100);
      },
      async ({ words }) => [await setTimeout(60_000), Atomics.store(words, 0, 1)],
    ],
  },
} satisfies TwinSet;
