// Fastify, with the hello on its loop, or in a pool if the settings name one.
import Fastify from "fastify";
import { HELLO } from "../work.js";
import { startPool } from "./pools.js";

const settings = JSON.parse(process.argv[2]);
const run = settings.pool && (await startPool(settings));
const app = Fastify();
app.get("/hello", () => run({ path: "/hello" }));
app.get("/loophello", (_, reply) => void reply.send(HELLO));
await app.listen({ port: settings.port, host: "127.0.0.1" });
