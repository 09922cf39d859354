// An app of ../apps on its usual server.
import { createServer } from "node:http";

const { app: name, port } = JSON.parse(process.argv[2]);
const { default: app } = await import(`../apps/${name}.js`);
const server = app.fetch ? (await import("@hono/node-server")).createAdaptorServer(app) : createServer(app);
server.listen({ port, host: "127.0.0.1", backlog: 4096 });
