// The main thread takes replies to come in the order of its requests.
const assert = require("node:assert");
const { isMainThread, parentPort, Worker, workerData } = require("node:worker_threads");

if (isMainThread) {
  const replies = [];
  for (const number of [0, 1]) {
    new Worker(__filename, { workerData: number }).on("message", (reply) => {
      replies[process.argv[2] === "fixed" ? number : replies.length] = reply;
    });
  }
  process.on("exit", () => assert.deepEqual(replies, [0, 1]));
} else parentPort.postMessage(workerData);
