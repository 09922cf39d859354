// The main thread notifies before it stores. Its watchdog must not fire, however slowly the worker starts.
const { Worker } = require("node:worker_threads");

const flag = new Int32Array(new SharedArrayBuffer(4));
const isFixed = process.argv[2] === "fixed";
const source = `Atomics.wait(require("node:worker_threads").workerData, 0, 0);`;
const worker = new Worker(source, { eval: true, workerData: flag });
const watchdog = isFixed ? setTimeout(() => process.exit(1), 1) : undefined;
worker.on("exit", () => clearTimeout(watchdog));
worker.on("online", () => {
  if (isFixed) Atomics.store(flag, 0, 1);
  Atomics.notify(flag, 0);
  Atomics.store(flag, 0, 1);
});
