// Heddle's own primitives in programs that are small enough for their schedules to be explored. As with engine.ts,
// this runs beside a copy of src/, so each atomic inside a primitive is a scheduling point.
import { ByteRing } from "../src/notifiers/byte-ring.js";
import { JobQueue, NO_JOB } from "../src/notifiers/job-queue.js";
import { SharedBarrier } from "../src/notifiers/locks/barrier.js";
import { SharedCondition } from "../src/notifiers/locks/condition.js";
import { SharedMutex } from "../src/notifiers/locks/mutex.js";
import { SharedOnce } from "../src/notifiers/locks/once.js";
import { SharedRwLock } from "../src/notifiers/locks/rwlock.js";
import { SharedSemaphore } from "../src/notifiers/locks/semaphore.js";
import { Notifier } from "../src/notifiers/notifier.js";
import { thisThread } from "../src/notifiers/this-thread.js";
import type { Kit, Step } from "./harness/program.ts";
import { claim, must } from "./harness/twins.ts";

thisThread.mayBlock = true;

const STREAM = Uint8Array.from({ length: 12 }, (_, i) => i + 1);
const QUEUE_BYTES = JobQueue.allocate(2).byteLength;

const ringOf = ({ buffer }: Kit) => new ByteRing(buffer("ring", 128 + 8));
const queueOf = ({ buffer }: Kit) => new JobQueue(buffer("queue", QUEUE_BYTES), 2);
const notifierOf = ({ buffer }: Kit) => new Notifier(buffer("notifier", 8));
const lockOf = (Lock: any, { buffer }: Kit, ...more: unknown[]) =>
  new Lock(buffer(Lock.name, Lock.BYTES), Lock.name, ...more);
const times = (count: number, step: Step): Step[] => Array(count).fill(step);

function rwlocked(take: "rdlock" | "wrlock", use: Step): Step {
  return (kit) => {
    const lock = lockOf(SharedRwLock, kit);
    lock[take]();
    use(kit);
    lock.unlock();
  };
}

const taker =
  (id: number): Step =>
  (kit) => {
    const queue = queueOf(kit);
    while (Atomics.load(kit.words, 0) < 2) {
      const slot = queue.take(id);
      if (slot === NO_JOB) continue;
      claim(kit, slot);
      Atomics.add(kit.words, 0, 1);
    }
  };

const programs: Record<string, Step[]> = {
  ring: [
    (kit) => {
      const ring = ringOf(kit);
      for (let sent = 0; sent < STREAM.length; ) sent += ring.write(STREAM.subarray(sent, sent + 5));
      ring.close();
    },
    (kit) => {
      const [ring, received] = [ringOf(kit), Buffer.alloc(STREAM.length)];
      for (let count = 0; !ring.ended; ) count += ring.read(received, count);
      must(received.equals(STREAM), "bytes were lost");
    },
  ],
  queue: [
    (kit) => {
      const queue = queueOf(kit);
      for (const slot of [0, 1]) queue.push(slot);
      if (!queue.cancel(1)) return;
      claim(kit, 1);
      Atomics.add(kit.words, 0, 1);
    },
    taker(1),
    taker(2),
  ],
  notifier: [
    (kit) => notifierOf(kit).waitUntil(() => Atomics.load(kit.words, 0) === 1),
    (kit) => [Atomics.store(kit.words, 0, 1), notifierOf(kit).notify()],
  ],
  mutex: times(3, (kit) => lockOf(SharedMutex, kit).run(() => kit.words[0]++)),
  rwlock: [
    ...times(
      2,
      rwlocked("rdlock", ({ words }) => words[0]),
    ),
    rwlocked("wrlock", ({ words }) => words[0]++),
  ],
  semaphore: times(3, (kit) => {
    const semaphore = lockOf(SharedSemaphore, kit, 1);
    semaphore.wait();
    kit.words[0]++;
    semaphore.post();
  }),
  condition: [0, 1].map((me) => (kit) => {
    const [mutex, condition] = [lockOf(SharedMutex, kit), lockOf(SharedCondition, kit)];
    mutex.run(() => {
      while (kit.words[0] !== me) condition.wait(mutex);
      kit.words[0]++;
    });
    condition.signal();
  }),
  barrier: [0, 1].map((me) => (kit) => {
    kit.words[me] = 1;
    lockOf(SharedBarrier, kit, 2).wait();
    must(kit.words[1 - me] === 1, "left the barrier early");
  }),
  once: times(2, (kit) => lockOf(SharedOnce, kit).call(() => claim(kit, 0))),
};

/** The fault of each is made by editing the copy. */
export default Object.fromEntries(Object.entries(programs).map(([name, fixed]) => [name, { fixed }]));
