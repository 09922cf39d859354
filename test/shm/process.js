// Plays a worker process: runs the function in its first argument, with the server's memory as descriptor 3.
import { createThreadSharedApi } from "../../dist/shm/shared-api.js";
import { SharedService } from "../../dist/shm/shared-service.js";

const service = new SharedService({ root: "", workers: 1, stores: {}, memoryFile: 3, log: console });
const api = createThreadSharedApi((request) => service.handle(request));
const words = new Int32Array(api.shared_buffer("words", 256));
const { thisThread } = await import("../../dist/notifiers/this-thread.js");
thisThread.mayBlock = true;
await new Function(`return ${process.argv[2]}`)()(api, words);
