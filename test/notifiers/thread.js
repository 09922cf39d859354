// The other end of threads.ts.
import { parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { HeddleError } from "../../dist/api/errors.js";
import { ByteRing } from "../../dist/notifiers/byte-ring.js";
import { JobQueue } from "../../dist/notifiers/job-queue.js";
import { Notifier } from "../../dist/notifiers/notifier.js";
import { thisThread } from "../../dist/notifiers/this-thread.js";
import { createThreadSharedApi } from "../../dist/shm/shared-api.js";

const { source, data, port, flags, FLAG } = workerData;

thisThread.mayBlock = true;
thisThread.setWaitingForLock = (waiting) => waiting && Atomics.store(flags, FLAG.waited, 1);
thisThread.throwIfCancelled = () => {
  if (Atomics.load(flags, FLAG.cancelled)) throw new HeddleError("HEDDLE_SESSION_ABORTED", "Cancelled");
};

const api = createThreadSharedApi((request) => {
  Atomics.store(flags, FLAG.answered, 0);
  port.postMessage(request);
  while (Atomics.load(flags, FLAG.answered) === 0) Atomics.wait(flags, FLAG.answered, 0);
  return receiveMessageOnPort(port).message;
});

const kit = {
  api,
  ByteRing,
  JobQueue,
  Notifier,
  words: new Int32Array(api.shared_buffer("words", 256)),
  /** Tells the test that this point is reached, and stays there until it says to go on. */
  pause() {
    Atomics.store(flags, FLAG.paused, 1);
    while (Atomics.load(flags, FLAG.paused) === 1) Atomics.wait(flags, FLAG.paused, 1);
  },
  /** Gives a function that gives whole numbers below its argument. */
  random(seed) {
    let state = seed;
    return (below) => {
      state = (Math.imul(state, 1103515245) + 12345) | 0;
      return (state >>> 8) % below;
    };
  },
};

const keepAlive = setInterval(() => {}, 60_000);
parentPort.postMessage(await new Function(`return ${source}`)()(kit, data));
clearInterval(keepAlive);
