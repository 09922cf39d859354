// A lost update between two workers, with the memory in workerData.
import assert from "node:assert";
import { once } from "node:events";
import { isMainThread, Worker, workerData } from "node:worker_threads";

if (isMainThread) {
  const count = new Int32Array(new SharedArrayBuffer(4));
  const options = { workerData: { count, isFixed: process.argv[2] === "fixed" } };
  await Promise.all([1, 2].map(() => once(new Worker(new URL(import.meta.url), options), "exit")));
  assert.equal(count[0], 2);
} else if (workerData.isFixed) Atomics.add(workerData.count, 0, 1);
else Atomics.store(workerData.count, 0, Atomics.load(workerData.count, 0) + 1);
