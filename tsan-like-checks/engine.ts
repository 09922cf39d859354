// Heddle's own primitives as programs. engine.test.ts runs this file beside a copy of src/, which is then a
// module's code like any other: it is instrumented, and it has no observer, so its atomics are the only edges.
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
import { SharedPool } from "../src/shm/pool.js";
import { SharedTable } from "../src/shm/table.js";
import { check, type Kit, type Programs, type Step, twice } from "./harness/program.ts";

const RING_HEADER = 128;
const STREAM = Uint8Array.from({ length: 1000 }, (_, i) => i % 251);
const JOBS = 40;
const QUEUE_BYTES = JobQueue.allocate(JOBS).byteLength;
const EMPTY_POOL = new Uint8Array(SharedPool.allocate(1 << 15));

const ringOf = ({ buffer }: Kit) => new ByteRing(buffer("ring", RING_HEADER + 128));
const queueOf = ({ buffer }: Kit) => new JobQueue(buffer("queue", QUEUE_BYTES), JOBS);
const lockOf = (Lock: any, { buffer }: Kit, ...more: unknown[]) =>
  new Lock(buffer(Lock.name, Lock.BYTES), Lock.name, ...more);
const poolOf = ({ buffer }: Kit) => new SharedPool(buffer("pool", EMPTY_POOL.length), "pool");

const clean = (...requests: Step[]) => ({
  verdict: "clean" as const,
  requests,
  init: ({ buffer }: Kit) => new Uint8Array(buffer("pool", EMPTY_POOL.length)).set(EMPTY_POOL),
  threadInit() {
    thisThread.mayBlock = true;
  },
});

export default {
  ring: clean(
    (kit) => {
      const ring = ringOf(kit);
      for (let sent = 0, size = 1; sent < STREAM.length; size = (size * 7) % 90) {
        while (ring.writable === 0) {
          kit.reach(1);
          kit.session.sleep(1);
        }
        sent += ring.write(STREAM.subarray(sent, sent + size));
      }
      ring.close();
    },
    (kit) => {
      const ring = ringOf(kit);
      // The writer finds the ring full at least once.
      kit.until(1);
      const received = Buffer.alloc(STREAM.length);
      for (let count = 0; count < STREAM.length; count += ring.read(received, count)) {
        while (ring.readable === 0) kit.session.sleep(1);
      }
      check(received.equals(STREAM));
    },
  ),

  queue: clean(
    (kit) => {
      const queue = queueOf(kit);
      for (let slot = 0; slot < JOBS; slot++) {
        kit.words[slot] = 1;
        queue.push(slot);
        if (slot % 5 === 1 && queue.cancel(slot)) kit.words[slot] = 0;
      }
      kit.reach(1);
    },
    ...[1, 2].map((taker) => (kit: Kit) => {
      const queue = queueOf(kit);
      const drain = () => {
        for (let slot = queue.take(taker); slot !== NO_JOB; slot = queue.take(taker))
          check(kit.words[slot]++ === 1);
      };
      drain();
      kit.until(1);
      drain();
    }),
  ),

  notifier: clean(
    ({ buffer, flags, words }) => {
      new Notifier(buffer("notifier", 8)).waitUntil(() => Atomics.load(flags, 0) === 1);
      check(words[0] === 1);
    },
    ({ buffer, flags, words }) => {
      Atomics.store(flags, 0, ++words[0]);
      new Notifier(buffer("notifier", 8)).notify();
    },
  ),

  mutex: clean(
    ...twice((kit: Kit) => {
      const mutex = lockOf(SharedMutex, kit);
      for (let i = 0; i < 200; i++) mutex.run(() => kit.words[0]++);
    }),
  ),

  spinlock: clean(
    ...twice((kit: Kit) => {
      const spinlock = lockOf(SharedMutex, kit, "spinlock");
      for (let i = 0; i < 200; i++) spinlock.run(() => kit.words[0]++);
    }),
  ),

  // The writer's last turn comes after the readers' last, so that only their leaving can order the two.
  rwlock: clean(
    ...[0, 1].map((reader) => (kit: Kit) => {
      const lock = lockOf(SharedRwLock, kit);
      for (let i = 0; i <= 100; i++) {
        if (i === 100) kit.until(reader);
        lock.rdlock();
        check(kit.words[0] >= 0);
        lock.unlock();
      }
      kit.reach(reader + 1);
    }),
    (kit) => {
      const lock = lockOf(SharedRwLock, kit);
      for (let i = 0; i <= 100; i++) {
        if (i === 100) kit.until(2);
        lock.wrlock();
        kit.words[0]++;
        lock.unlock();
      }
    },
  ),

  semaphore: clean(
    (kit) => {
      kit.words[0] = 1;
      lockOf(SharedSemaphore, kit, 0).post();
      kit.reach(1);
    },
    (kit) => {
      kit.until(1);
      lockOf(SharedSemaphore, kit, 0).wait();
      check(kit.words[0] === 1);
    },
  ),

  condition: clean(
    ...[0, 1].map((me) => (kit: Kit) => {
      const [mutex, condition] = [lockOf(SharedMutex, kit), lockOf(SharedCondition, kit)];
      for (let i = 0; i < 20; i++) {
        mutex.run(() => {
          while (kit.words[0] % 2 !== me) condition.wait(mutex);
          kit.words[0]++;
          condition.signal();
        });
      }
    }),
  ),

  barrier: clean(
    ...[0, 1].map((me) => (kit: Kit) => {
      const barrier = lockOf(SharedBarrier, kit, 2);
      for (let round = 1; round <= 10; round++) {
        kit.words[me] = round;
        barrier.wait();
        check(kit.words[1 - me] === round);
        barrier.wait();
      }
    }),
  ),

  once: clean(
    ...[0, 1].map((me) => (kit: Kit) => {
      kit.until(me);
      lockOf(SharedOnce, kit).call(() => void kit.words[0]++);
      kit.reach(1);
      check(kit.words[0] === 1);
    }),
  ),

  pool: clean(
    ...[1, 2, 3].map((me) => (kit: Kit) => {
      const pool = poolOf(kit);
      for (let size = 1; size < 300; size += 7) {
        const offset = pool.alloc(size);
        const block = pool.off2ptr(offset, size).fill(me);
        pool.free(pool.alloc(40), 40);
        check(block.every((byte) => byte === me));
        pool.free(offset, size);
      }
    }),
  ),

  // It grows several times, and values outgrow their entries.
  table: clean(
    ...[1, 2, 3].map((me) => (kit: Kit) => {
      const table = new SharedTable(poolOf(kit), "table", { initSize: 2 });
      for (let i = 0; i < 40; i++) {
        table.incr("all");
        table.set(`${me} ${i}`, "short");
        table.set("contested", "x".repeat(i * me));
        check(table.read(`${me} ${i}`)?.length === 5);
        if (i % 3 === 0) check(table.delete(`${me} ${i}`));
      }
      check(table.entries().length >= 28 && table.incr("all", 0) >= 40);
    }),
  ),
} satisfies Programs;
