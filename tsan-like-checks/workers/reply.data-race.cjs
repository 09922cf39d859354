// A worker replies before it has written. The memory comes in a message, on a port that came in another.
const { isMainThread, parentPort, Worker } = require("node:worker_threads");

if (isMainThread) {
  const result = new Float64Array(new SharedArrayBuffer(8));
  const { port1, port2 } = new MessageChannel();
  new Worker(__filename).postMessage({ port: port2, isFixed: process.argv[2] === "fixed" }, [port2]);
  result[0] = 1;
  port1.postMessage(new Map([["result", result]]));
  port1.onmessage = () => {
    console.log(result[0]);
    port1.close();
  };
} else {
  parentPort.once("message", ({ port, isFixed }) => {
    port.on("message", (map) => {
      if (isFixed) map.get("result")[0]++;
      port.postMessage("done");
      if (!isFixed) map.get("result")[0]++;
    });
  });
}
