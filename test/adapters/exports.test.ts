// What a file may export, and what it is told if that is nothing usable.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { nodeHandler } from "../../dist/index.js";
import { moduleOf, serve } from "../support/server.js";

const packagePath = (name) =>
  JSON.stringify(fileURLToPath(new URL(`../../node_modules/${name}`, import.meta.url)));
const FASTIFY = `import Fastify from ${packagePath("fastify/fastify.js")}; const app = Fastify();`;
const SERVER = 'const server = require("node:http").createServer((req, res) => res.end("yes"));';

const serveFile = (name, source) =>
  serve({ files: { [name]: source }, modules: { app: `./${name}` }, threads: 1 });

test.each([
  ["app.cjs", `${SERVER} module.exports = server;`],
  ["app.cjs", 'module.exports = { port: 3000, word: "yes", fetch() { return new Response(this.word); } };'],
  ["app.mts", 'export default (_request: Request) => new Response("yes");'],
])("%s serves %s", async (name, source) => {
  expect((await (await serveFile(name, source)).fetch("/")).text).toBe("yes");
});

test.each([
  [
    "app.cjs",
    `${SERVER} server.listen(0, "127.0.0.1");`,
    /calls listen\(\) itself.*export default app;.*module.exports/s,
  ],
  [
    "app.mjs",
    `${FASTIFY} await app.listen({ port: 0, host: "127.0.0.1" }); export default app;`,
    /calls listen/,
  ],
  ["app.cjs", SERVER, /no default export.*module.exports = app;/],
  ["app.mjs", "export default new (class Nest {})();", /an instance of Nest.*Export its http.Server/],
  ["app.mjs", "export const api = (req, res) => {};", /Write: export default api;/],
  ["app.cjs", "module.exports = { app: (req, res) => {} };", /module.exports = app;/],
  ["app.mjs", "export default function build() {}", /export default await build\(\);/],
])("%s is refused for %s", (name, source, message) =>
  expect(serveFile(name, source)).rejects.toThrow(message),
);

test("an app stays off the loop, and its start and close hooks run in each thread", async () => {
  const server = await serve({
    modules: {
      app: `${FASTIFY} import { appendFileSync } from "node:fs"; import { isMainThread } from "node:worker_threads";
        const note = (word) => appendFileSync(new URL("hooks", import.meta.url), word);
        if (isMainThread) note("loop ");
        app.addHook("onReady", async () => note("ready "));
        app.addHook("onClose", async () => note("close "));
        export default app;`,
    },
  });
  const file = join(server.root, "hooks");
  expect(existsSync(file) && readFileSync(file, "utf8")).toBe("ready ready ");
  await server.engine.close();
  expect(readFileSync(file, "utf8")).toBe("ready ready close close ");
});

test("nodeHandler runs under hooks and filters, and sessionOf finds the session", async () => {
  const app = moduleOf(
    `
    reqhandler: lsi.nodeHandler((req, res) => {
      res.writeHead(404, { "Set-Cookie": "app=1", Vary: "Accept" }).end(lsi.sessionOf(req).get_client_ip() + " own");
    }),
    serverhook: [
      { index: lsi.LSI_HKPT_URI_MAP, cb({ session }) { session.set_resp_header2("Set-Cookie: hook=1\\nVary: Origin"); } },
      { index: lsi.LSI_HKPT_SEND_RESP_BODY, flag: lsi.LSI_FLAG_ENABLED | lsi.LSI_FLAG_TRANSFORM, cb: lsi.transformFilter(() =>
        new Transform({ transform: (piece, _, done) => done(null, piece.toString().toUpperCase()) })) },
    ]`,
    'import { Transform } from "node:stream";',
  );
  expect(await (await serve({ modules: { app }, threads: 1 })).fetch("/")).toMatchObject({
    status: 404,
    text: "127.0.0.1 OWN",
    headers: { "set-cookie": ["hook=1", "app=1"], vary: "Origin,Accept" },
  });
});

test("nodeHandler names a wrong argument", () => {
  expect(() => nodeHandler({})).toThrow("a Koa app");
  expect(() => nodeHandler(() => {}, { concurrency: 0 })).toThrow("nodeHandler's concurrency");
  expect(() => nodeHandler(() => {}, { concurency: 2 })).toThrow("concurency");
});

test("an app that listens late is told so, and still served", async () => {
  const source = `${FASTIFY} app.get("/", () => app.listen({ port: 0, host: "127.0.0.1" }) && "yes"); export default app;`;
  const server = await serveFile("app.mjs", source);
  expect((await server.fetch("/")).text).toBe("yes");
  await server.logged(/opens no port of its own.*export default app/);
});

test("an app does not start on a node:http that lacks what the adapter needs", async () => {
  const change = 'delete require("node:http").IncomingMessage.prototype._dump;';
  const server = await serveFile("app.cjs", `${SERVER} ${change} module.exports = server;`);
  expect((await server.fetch("/")).status).toBe(503);
  await server.logged(/node:http has changed: _dump/);
});
