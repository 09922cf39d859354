import { MessageChannel, Worker } from "node:worker_threads";
import { expect, onTestFinished } from "vitest";
import { createLoopSharedApi } from "../../dist/shm/shared-api.js";
import { SharedService } from "../../dist/shm/shared-service.js";
import { until } from "../support/server.js";

const FLAG = { answered: 0, cancelled: 1, waited: 2, paused: 3 };

export const withCode = (code: string, message: string | RegExp = "") =>
  expect.objectContaining({
    code: `HEDDLE_${code}`,
    message: typeof message === "string" ? expect.stringContaining(message) : expect.stringMatching(message),
  });

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

/** Named memory without a server. */
export function sharedMemory() {
  const ignore = () => {};
  const log = { error: ignore, warn: ignore, notice: ignore, info: ignore, debug: ignore };
  const service = new SharedService({ root: "", workers: 1, stores: {}, log });
  return { service, api: createLoopSharedApi((request) => service.handle(request)) };
}

/** The same with real threads. The test's own thread plays the event loop. */
export function threads() {
  const { service, api } = sharedMemory();

  /** Runs `body` in a thread, with the kit of thread.js. It crosses as text, so it can use nothing around it. */
  function spawn(body: (kit: any, data: any) => unknown, data?: unknown) {
    const { port1, port2 } = new MessageChannel();
    const flags = new Int32Array(new SharedArrayBuffer(16));
    const set = (flag: number, value: number) => {
      Atomics.store(flags, flag, value);
      Atomics.notify(flags, flag);
    };
    port1.on("message", (request) => {
      port1.postMessage(service.handle(request));
      set(FLAG.answered, 1);
    });
    const worker = new Worker(new URL("./thread.js", import.meta.url), {
      workerData: { source: String(body), data, port: port2, flags, FLAG },
      transferList: [port2],
    });
    const { threadId } = worker;
    const result = new Promise<any>((resolve, reject) => worker.on("message", resolve).on("error", reject));
    // A test may come to a failure later than the thread does.
    result.catch(() => {});
    onTestFinished(async () => void (await worker.terminate()));
    const raised = (flag: number) => Promise.race([until(() => Atomics.load(flags, flag)), result]);
    return {
      result,
      /** Until it has gone to sleep on a lock. */
      waiting: () => raised(FLAG.waited),
      paused: () => raised(FLAG.paused),
      resume: () => set(FLAG.paused, 0),
      cancel: () => set(FLAG.cancelled, 1),
      async kill() {
        await worker.terminate();
        service.threadDied(threadId);
      },
    };
  }

  return {
    api,
    spawn,
    words: new Int32Array(api.shared_buffer("words", 256)),
    /** Runs `body` in several threads, each given its index, and gives their results. */
    inEach: (count: number, body: (kit: any, index: number) => unknown) =>
      Promise.all(times(count, (index) => spawn(body, index).result)),
  };
}
