// node:http, with Heddle mounted in it.
import http from "node:http";
import { createServer } from "heddle";

const { module, port } = JSON.parse(process.argv[2]);
const heddle = await createServer({
  modules: [module],
  pools: { default: { minThreads: 2, maxThreads: 2 } },
});
http.createServer(heddle.handler).listen(port, "127.0.0.1");
