import { createSecureServer } from "node:http2";
import { HELLO } from "../work.js";

const { tls, port } = JSON.parse(process.argv[2]);
createSecureServer(tls, (_req, res) => {
  res.writeHead(200, { "Content-Type": "text/plain", "Content-Length": HELLO.length });
  res.end(HELLO);
}).listen(port, "127.0.0.1");
