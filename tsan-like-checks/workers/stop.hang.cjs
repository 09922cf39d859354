// A worker clears the flag that tells it to stop, perhaps after it has been raised.
const { isMainThread, Worker, workerData } = require("node:worker_threads");

if (isMainThread) {
  const stop = new Int32Array(new SharedArrayBuffer(4));
  new Worker(__filename, { workerData: { stop, isFixed: process.argv[2] === "fixed" } }).on("online", () => {
    Atomics.store(stop, 0, 1);
  });
} else {
  const { stop, isFixed } = workerData;
  if (!isFixed) Atomics.store(stop, 0, 0);
  const timer = setInterval(() => Atomics.load(stop, 0) === 1 && clearInterval(timer), 100);
}
