import { once } from "node:events";
import { Worker } from "node:worker_threads";

/**
 * Runs the body of an async function in a new thread, where Node itself loads what it imports.
 * `data` is in scope. Gives what the body returns.
 */
export async function inThread(body: string, data?: unknown) {
  const code = `const { parentPort, workerData: data } = require("node:worker_threads");
    process.setSourceMapsEnabled(true);
    (async () => { ${body} })().then((value) => parentPort.postMessage(value));`;
  const worker = new Worker(code, { eval: true, workerData: data, execArgv: [] });
  try {
    return (await once(worker, "message"))[0];
  } finally {
    await worker.terminate();
  }
}
