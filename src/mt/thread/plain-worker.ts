import { getEventListeners } from "node:events";
import { createRequire } from "node:module";
import { parentPort } from "node:worker_threads";

/** Hides from packages that piscina has started this thread, so that none takes it for one of its own. */
export function lookLikePlainWorker(): void {
  // piscina's listener, the last that was added, has had its one message.
  const listener = parentPort && getEventListeners(parentPort, "message").at(-1);
  if (listener) parentPort?.off("message", listener as () => void);
  for (const [path, file] of Object.entries(createRequire(import.meta.url).cache)) {
    const state = /[\\/]piscina[\\/]dist[\\/]common\.js$/.test(path) && file?.exports.commonState;
    if (state) Object.assign(state, { isWorkerThread: false, workerData: undefined });
  }
}
