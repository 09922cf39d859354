// One caller of shared-memory.js: a thread with a pool's buffer, or a process with the server's memory or a store.
import { parentPort, workerData } from "node:worker_threads";
import { thisThread } from "../../dist/notifiers/this-thread.js";
import { createLoopSharedApi, createThreadSharedApi } from "../../dist/shm/shared-api.js";
import { SharedService } from "../../dist/shm/shared-service.js";

const KEYS = Array.from({ length: 64 }, (_, index) => `203.0.113.${index}`);
const [kind, root = ""] = parentPort ? [] : process.argv.slice(2);
const memoryFile = kind === "server" ? 3 : undefined;
const service = new SharedService({ root, workers: 1, stores: {}, memoryFile, log: console });
const handle = (request) =>
  workerData ? { buffer: workerData, size: request.size } : service.handle(request);
thisThread.mayBlock = true;

const state =
  kind === "store"
    ? createLoopSharedApi(handle).store("bench")
    : createThreadSharedApi(handle).shm_htable_init(undefined, "bench");

async function answer({ call, ms }) {
  if (call === "sum")
    return (await Promise.all(KEYS.map((key) => state.incr(key, 0)))).reduce((a, b) => a + b);
  const start = performance.now();
  let calls = 0;
  for (; performance.now() - start < ms; calls += KEYS.length) {
    if (kind === "store") await Promise.all(KEYS.map((key) => state.incr(key)));
    else for (const key of KEYS) if (!state[call](key)) throw new Error(`${call} returned nothing`);
  }
  return { calls, ms: performance.now() - start };
}

const port = parentPort ?? process;
port.on("message", async (question) => (port.postMessage ?? port.send).call(port, await answer(question)));
