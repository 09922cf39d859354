import { Readable } from "node:stream";
import Fastify from "fastify";
import { pieces, TEXT } from "./common.js";

const app = Fastify();
const hooks = [];
app.addHook("onReady", async () => void hooks.push("ready"));
app.register(async (scope) => {
  scope.addContentTypeParser("*", (_request, payload, done) => done(null, payload));
  scope.post("/echo", (request) => request.body);
});
app.get("/", async () => "Hello é");
app.get("/hooks", async () => hooks);
app.get("/item/:id", async ({ params, query, url, ip, protocol }) => ({ params, query, url, ip, protocol }));
app.post("/json", { schema: { body: { type: "object", required: ["a"] } } }, async ({ body }) => body);
app.get("/large", async () => TEXT);
app.get("/stream", async () => Readable.from(pieces(60)));
app.get("/moved", (_request, reply) => reply.header("set-cookie", ["a=1", "b=2"]).redirect("/there"));
app.get("/throws", async () => {
  throw Object.assign(new Error("no"), { statusCode: 503 });
});

export default app;
