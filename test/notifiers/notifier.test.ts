import fc from "fast-check";
import { expect, test } from "vitest";
import { NOTIFIER_BYTES, Notifier } from "../../dist/notifiers/notifier.js";
import { until } from "../support/server.js";
import { threads } from "./threads.js";

const LAST_EPOCH = 2 ** 31 - 1;

function memoryFor(count: number, epoch = 0) {
  const buffer = new SharedArrayBuffer(NOTIFIER_BYTES * count);
  for (let i = 0; i < count; i++) new Int32Array(buffer, i * NOTIFIER_BYTES)[0] = epoch;
  return buffer;
}

test("a notification costs nothing unless somebody waits", async () => {
  const notifier = new Notifier(memoryFor(1));
  expect(notifier.notify()).toBe(false);
  expect(notifier.waitUntil(() => false, 1)).toBe(false);
  expect(notifier.notify()).toBe(false);
  expect(notifier.waitAsyncUnless(() => true)).toBeUndefined();
  expect(notifier.notify()).toBe(false);
  const woken = notifier.waitAsyncUnless(() => false);
  expect([notifier.notify(), notifier.notify()]).toEqual([true, false]);
  expect(await woken).toBe("ok");
});

// The condition is a callback, so a test can place the other side's steps just before or after any look at it.
test("a blocking wait sees a change made around any of its looks, after any stale notifications", () => {
  const epochs = fc.constantFrom(0, -2, LAST_EPOCH - 1, LAST_EPOCH);
  fc.assert(
    fc.property(epochs, fc.nat(5), fc.boolean(), (epoch, changeAt, seenAtOnce) => {
      const notifier = new Notifier(memoryFor(1, epoch));
      let looks = 0;
      const ready = () => {
        const look = looks++;
        notifier.notify();
        return seenAtOnce ? look >= changeAt : look > changeAt;
      };
      const started = performance.now();
      expect(notifier.waitUntil(ready, 10_000)).toBe(true);
      // Only a lost wake-up sleeps until the deadline.
      expect(performance.now() - started).toBeLessThan(10_000);
      expect(notifier.notify()).toBe(false);
    }),
    { seed: 1, endOnFailure: true },
  );
});

test.each([0, -1, LAST_EPOCH])("at epoch %d, a notification between look and sleep is not lost", (epoch) => {
  const notifier = new Notifier(memoryFor(1, epoch));
  expect(notifier.waitAsyncUnless(() => !notifier.notify())).toBeUndefined();
});

test("a late notification does not end the next wait", async () => {
  const { spawn, words } = threads();
  const buffer = memoryFor(1);
  const notifier = new Notifier(buffer);
  const waiter = spawn(({ Notifier, words }, buffer) => {
    new Notifier(buffer).waitUntil(() => Atomics.load(words, 0) === 1);
    return Atomics.load(words, 0);
  }, buffer);
  for (let stale = 0; stale < 5; stale++) await until(() => notifier.notify());
  Atomics.store(words, 0, 1);
  notifier.notify();
  expect(await waiter.result).toBe(1);
});

// Nothing here has a timeout: one lost wake-up stops both threads for good.
test.each([
  ["blocking", 0],
  ["blocking", LAST_EPOCH - 50],
  ["async", -50],
  ["async", LAST_EPOCH - 50],
])("two threads pass a turn to and fro, one of them %s, from epoch %d", async (style, epoch) => {
  const { spawn, words } = threads();
  const play = async ({ Notifier, words, random }, { buffer, side, style }) => {
    const [mine, theirs] = [new Notifier(buffer, side * 8), new Notifier(buffer, 8 - side * 8)];
    const next = random(side);
    for (let turn = side; turn < 10_000; turn += 2) {
      const ready = () => Atomics.load(words, 0) === turn;
      if (style === "blocking") mine.waitUntil(ready);
      else while (!ready()) await mine.waitAsyncUnless(ready);
      for (let spin = next(60); spin > 0; spin--) Atomics.load(words, 1);
      Atomics.store(words, 0, turn + 1);
      theirs.notify();
    }
  };
  const buffer = memoryFor(2, epoch);
  const sides = [
    spawn(play, { buffer, side: 0, style: "blocking" }),
    spawn(play, { buffer, side: 1, style }),
  ];
  await Promise.all(sides.map(({ result }) => result));
  expect(words[0]).toBe(10_000);
});
