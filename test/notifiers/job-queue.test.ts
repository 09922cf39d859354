import fc from "fast-check";
import { expect, test } from "vitest";
import { JobQueue, NO_JOB } from "../../dist/notifiers/job-queue.js";
import { Notifier } from "../../dist/notifiers/notifier.js";
import { until } from "../support/server.js";
import { threads, times } from "./threads.js";

const positions = fc
  .tuple(fc.constantFrom(0, 2 ** 31, 2 ** 32), fc.nat(40))
  .map(([edge, by]) => (edge - by) | 0);

test("a queue gives each slot once, in order, whatever is cancelled and wherever its counters stand", () => {
  const kinds = fc.constantFrom("push", "push", "cancel", "churn", "take");
  const steps = fc.array(fc.tuple(kinds, fc.nat(8)), { maxLength: 150, size: "max" });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 9 }), positions, steps, (slots, position, steps) => {
      const buffer = JobQueue.allocate(slots, position);
      const [producer, taker] = [new JobQueue(buffer, slots), new JobQueue(buffer, slots)];
      let model: number[] = [];
      for (const [kind, number] of steps) {
        const slot = number % slots;
        const waits = model.includes(slot);
        if (kind === "take") {
          const taken = taker.take(number + 1);
          expect(taken).toBe(model.shift() ?? NO_JOB);
          if (taken !== NO_JOB) expect(producer.takerOf(taken)).toBe(number + 1);
        } else if (kind === "cancel") {
          expect(producer.cancel(slot)).toBe(waits);
          model = model.filter((other) => other !== slot);
        } else if (waits) {
          expect(producer.takerOf(slot)).toBe(0);
        } else if (kind === "push") {
          producer.push(slot);
          model.push(slot);
        } else {
          // Enough cancelled entries to fill the ring.
          for (let i = 0; i < slots * 3; i++) {
            producer.push(slot);
            expect(producer.cancel(slot)).toBe(true);
          }
        }
        expect(producer.length).toBeGreaterThanOrEqual(model.length);
      }
      expect(times(model.length + 1, () => taker.take(1))).toEqual([...model, NO_JOB]);
      expect(producer.length).toBe(0);
    }),
    { seed: 3, numRuns: 200 },
  );
});

const SLOTS = 8;
const JOBS = 60_000;

// words: 0 says that the queue is closed, and 8 + slot holds that slot's job until it is done.
function takeJobs({ JobQueue, Notifier, words, api }, { buffer, notifiers, id, jobs }) {
  const queue = new JobQueue(buffer, 8);
  const [waiter, producer] = [new Notifier(notifiers, id * 8), new Notifier(notifiers)];
  const fates = new Uint8Array(api.shared_buffer("fates", jobs));
  while (Atomics.load(words, 0) === 0) {
    const slot = queue.take(id);
    if (slot < 0) {
      waiter.waitUntil(() => queue.length > 0 || Atomics.load(words, 0) !== 0);
      continue;
    }
    const job = Atomics.exchange(words, 8 + slot, 0);
    Atomics.add(fates, job - 1, 1);
    producer.notify();
  }
}

function pushJobs({ JobQueue, Notifier, words, api, random }, { buffer, notifiers, jobs }) {
  const queue = new JobQueue(buffer, 8);
  const [notifier, ...waiters] = [0, 1, 2, 3].map((id) => new Notifier(notifiers, id * 8));
  const fates = new Uint8Array(api.shared_buffer("fates", jobs));
  const slots = [0, 1, 2, 3, 4, 5, 6, 7];
  const isFree = (slot) => Atomics.load(words, 8 + slot) === 0;
  const next = random(7);
  let cancelled = 0;
  for (let job = 1; job <= jobs; job++) {
    notifier.waitUntil(() => slots.some(isFree));
    const slot = slots.find(isFree);
    Atomics.store(words, 8 + slot, job);
    queue.push(slot);
    waiters.some((waiter) => waiter.notify());
    // In some stretches nearly all is cancelled, which fills the ring while takers are at it.
    const victim = job & 1024 ? slot : next(16);
    if (victim < 8 && queue.cancel(victim)) {
      Atomics.add(fates, Atomics.exchange(words, 8 + victim, 0) - 1, 1);
      cancelled++;
    }
  }
  notifier.waitUntil(() => slots.every(isFree));
  return cancelled;
}

test.each([0, 2 ** 31 - JOBS / 2, -JOBS / 2])(
  "from position %d, each job is taken or cancelled exactly once, and closing wakes the takers",
  async (position) => {
    const { api, spawn, words } = threads();
    const shared = {
      buffer: JobQueue.allocate(SLOTS, position),
      notifiers: new SharedArrayBuffer(32),
      jobs: JOBS,
    };
    const takers = times(3, (index) => spawn(takeJobs, { ...shared, id: index + 1 }));
    const cancelled = await spawn(pushJobs, shared).result;
    const waiters = times(3, (index) => new Notifier(shared.notifiers, 8 + index * 8));
    for (const waiter of waiters) await until(() => waiter.notify());
    Atomics.store(words, 0, 1);
    for (const waiter of waiters) waiter.notify();
    await Promise.all(takers.map(({ result }) => result));
    expect(new Set(new Uint8Array(api.shared_buffer("fates", JOBS)))).toEqual(new Set([1]));
    expect(cancelled).toBeGreaterThan(0);
    expect(cancelled).toBeLessThan(JOBS);
  },
);

test("a taker that is killed at any step loses no job", async () => {
  const { spawn } = threads();
  const slots = 2 ** 18;
  const buffer = JobQueue.allocate(slots, -1000);
  const queue = new JobQueue(buffer, slots);
  for (let id = 1; id <= 5; id++) {
    for (let slot = 0; slot < slots; slot++) queue.push(slot);
    const taker = spawn(
      ({ JobQueue, pause }, { buffer, slots, id }) => {
        const queue = new JobQueue(buffer, slots);
        pause();
        for (;;) queue.take(id);
      },
      { buffer, slots, id },
    );
    await taker.paused();
    taker.resume();
    while (queue.length === slots);
    await taker.kill();
    let taken = 0;
    while (taken < slots && queue.takerOf(taken) === id) taken++;
    while (taken < slots && queue.take(99) === taken) taken++;
    expect([taken, queue.take(99)]).toEqual([slots, NO_JOB]);
  }
});
