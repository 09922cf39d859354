import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect, createServer as createHttp2Server } from "node:http2";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { createGunzip, createGzip, gunzipSync } from "node:zlib";
import express from "express";
import Fastify from "fastify";
import { Agent } from "undici";
import { describe, expect, onTestFinished, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { example, moduleOf, openGate, serve, serveForAll, threaded, until } from "../support/server.js";

const top = "const wordsOf = (session) => new Int32Array(session.api.shared_buffer('words', 64));";
const modules = {
  show: threaded(`session.append_resp_body(JSON.stringify({
    uri: session.get_req_uri(), original: session.get_req_org_uri(), query: session.get_req_query_string(),
    ip: session.get_client_ip(), body: session.read_req_text(), word: "é",
  }));`),
  echo: threaded("for (const chunk of session.req_body_chunks()) session.append_resp_body(chunk);"),
  headers: threaded(`session.set_resp_header2(
    "Set-Cookie: a=1\\nSet-Cookie: b=2\\nLink: <1>\\nLink: <2>\\nCache-Control: no-store\\nVary: Accept");`),
  gated: threaded(
    `session.append_resp_body("first"); session.flush(); Atomics.wait(wordsOf(session), 0, 0); session.append_resp_body("second");`,
    { top },
  ),
  endless: threaded(
    "try { for (;;) session.append_resp_body(randomBytes(65536)); } finally { Atomics.add(wordsOf(session), 1, 1); }",
    { top: `import { randomBytes } from "node:crypto"; ${top}` },
  ),
  breaks: threaded(`session.append_resp_body("begun"); session.flush(); throw new Error("broke");`),
  mthono: example("mthono"),
  guard: moduleOf(
    `serverhook: [
      { index: lsi.LSI_HKPT_HTTP_AUTH, cb: ({ session }) => (session.get_req_header("x-deny") ? lsi.LSI_DENY : lsi.LSI_OK) },
      { index: lsi.LSI_HKPT_SEND_RESP_HEADER, cb({ session }) { session.set_resp_header("X-Hooked", "yes"); } },
      { index: lsi.LSI_HKPT_HTTP_END, cb({ session }) { Atomics.add(wordsOf(session), 2, 1); } },
    ]`,
    top,
  ),
};
const contexts = Object.keys(modules)
  .filter((name) => name !== "guard")
  .map((name) => ({ uri: `/${name}`, handler: name }));
const server = await serveForAll({
  modules,
  files: { "html/folder/index.html": "a file" },
  vhosts: [{ docRoot: "html", contexts }],
  limits: { respSpool: "1MiB" },
});
const { handler } = server.engine;

/** Listens for one test, and gives a client for the server. */
async function host(listener) {
  const httpServer = (typeof listener === "function" ? createServer(listener) : listener).listen(
    0,
    "127.0.0.1",
  );
  await once(httpServer, "listening");
  const { port } = httpServer.address();
  const agent = new Agent();
  onTestFinished(async () => {
    await agent.destroy();
    httpServer.close();
    httpServer.closeAllConnections?.();
    await server.idle();
    server.words().fill(0);
  });
  const open = (path, init: any = {}) =>
    agent.request({ origin: `http://127.0.0.1:${port}`, path, method: init.body ? "POST" : "GET", ...init });
  async function fetch(path, init?) {
    const { statusCode: status, headers, body } = await open(path, init);
    const bytes = Buffer.from(await body.arrayBuffer());
    return { status, headers, bytes, text: `${bytes}`, json: () => JSON.parse(`${bytes}`) };
  }
  return { port, open, fetch };
}

/** Each mounts the engine under /app as docs/embedding.md says, and has a JSON route of its own at /app/own. */
const FRAMEWORKS = {
  "node:http": () =>
    host((req, res) => {
      const own = async () => {
        if (req.url !== "/app/own") res.writeHead(404).end();
        else res.end(JSON.stringify({ own: JSON.parse(await text(req)) }));
      };
      handler(req, res, own, "/app");
    }),
  Express: () =>
    host(
      express()
        .use("/app", handler)
        .use(express.json())
        .post("/app/own", (req, res) => res.json({ own: req.body })),
    ),
  async Fastify() {
    const app = Fastify()
      .addHook("onRequest", (request, reply, done) => handler(request.raw, reply.raw, done, "/app"))
      .post("/app/own", async (request) => ({ own: request.body }));
    await app.ready();
    return host(app.server);
  },
};
const json = { "content-type": "application/json" };

describe.each(Object.keys(FRAMEWORKS))("in %s", (name) => {
  const start = FRAMEWORKS[name];

  test("a handler sees the path below the prefix, and a body that no parser has touched", async () => {
    const app = await start();
    expect((await app.fetch("/app/show/a%20b?x=1", { body: "{not JSON", headers: json })).json()).toEqual({
      uri: "/show/a b",
      original: "/app/show/a%20b",
      query: "x=1",
      ip: "127.0.0.1",
      body: "{not JSON",
      word: "é",
    });
    expect((await app.fetch("/app/mthono/primes/100")).json().primes).toBe(25);
  });

  test("static files are served, and a folder's redirect keeps the prefix", async () => {
    const app = await start();
    expect((await app.fetch("/app/folder/")).text).toBe("a file");
    expect((await app.fetch("/app/folder")).headers.location).toBe("/app/folder/");
  });

  test("what nothing matches goes on with its path and its body", async () => {
    const app = await start();
    const own = await app.fetch("/app/own", { body: "[1]", headers: { ...json, "x-deny": "1" } });
    expect([own.json(), own.headers["x-hooked"]]).toEqual([{ own: [1] }, undefined]);
    for (const path of ["/show", "/app", "/app?a", "/appshow", "/app/../show"])
      expect([path, (await app.fetch(path)).status]).toEqual([path, 404]);
  });

  test("hooks guard and change responses, and HTTP_END runs once for each", async () => {
    const app = await start();
    expect((await app.fetch("/app/show")).headers["x-hooked"]).toBe("yes");
    expect((await app.fetch("/app/show", { headers: { "x-deny": "1" } })).status).toBe(403);
    await server.idle();
    expect(server.words()[2]).toBe(2);
  });

  test("large bodies stream both ways, and the answer begins before the upload ends", async () => {
    const app = await start();
    const [upload, rest] = [new PassThrough(), seededBytes(name, 8_000_001)];
    upload.write("ping");
    const { body } = await app.open("/app/echo", { body: upload });
    upload.end(rest);
    expect(sha256(await body.bytes())).toBe(sha256(Buffer.concat([Buffer.from("ping"), rest])));
  });

  test("a client that does not read holds its thread back, and its going unwinds the thread", async () => {
    const client = await rawClient(await start());
    client.socket.pause().write(head("GET /app/endless"));
    await until(() => server.pool().threads.some(({ state }) => state === "writing"));
    client.socket.destroy();
    await server.idle();
    expect([server.words()[1], server.words()[2], server.pool().deaths]).toEqual([1, 1, 0]);
  });

  test("a response that fails part way is cut", async () => {
    await expect((await start()).fetch("/app/breaks")).rejects.toThrow();
  });
});

describe("beside middleware", () => {
  test("its headers stay; the handler's win, but cookies and Vary add up", async () => {
    const earlier = (_, res, next) => {
      res.cookie("sid", "0").vary("Origin").set({ "Cache-Control": "public", "X-Earlier": "kept" });
      next();
    };
    const app = await host(express().use(earlier, handler));
    expect((await app.fetch("/headers")).headers).toMatchObject({
      "set-cookie": ["sid=0; Path=/", "a=1", "b=2"],
      link: ["<1>", "<2>"],
      "cache-control": "no-store",
      vary: ["Origin", "Accept"],
      "x-earlier": "kept",
    });
  });

  test("it can hand a module a header", async () => {
    const app = await host((req, res) => {
      req.rawHeaders.push("X-Deny", "1");
      handler(req, res);
    });
    expect((await app.fetch("/show")).status).toBe(403);
  });

  test("a logger finds the status and headers on the response", async () => {
    let seen: unknown;
    const app = await host((req, res) => {
      res.on("finish", () => (seen = [res.statusCode, res.getHeader("set-cookie")]));
      handler(req, res);
    });
    await app.fetch("/headers");
    expect(await until(() => seen)).toEqual([200, ["a=1", "b=2"]]);
  });

  /** Does to a response what the `compression` package does. Above all, its `write` takes no callback. */
  function compress(_, res, next) {
    const { write, end, on, writeHead } = res;
    const gzip = createGzip({ level: 1 });
    gzip.on("data", (bytes) => write.call(res, bytes) || gzip.pause()).on("end", () => end.call(res));
    res.on("drain", () => gzip.resume()).on("close", () => gzip.destroy());
    Object.assign(res, {
      writeHead(status, headers) {
        expect(headers).toBeUndefined();
        res.setHeader("Content-Encoding", "gzip").removeHeader("Content-Length");
        return writeHead.call(res, status);
      },
      write: (bytes) => gzip.write(bytes),
      end: (bytes) => gzip.end(bytes),
      flush: () => gzip.flush(),
      on: (event, listener) => (event === "drain" ? gzip.on(event, listener) : on.call(res, event, listener)),
    });
    next();
  }

  test("compression gets every byte of small and large responses", async () => {
    const app = await host(express().use(compress, handler));
    expect(JSON.parse(`${gunzipSync((await app.fetch("/show")).bytes)}`).word).toBe("é");
    const body = seededBytes("gzip", 6_000_001);
    expect(sha256(gunzipSync((await app.fetch("/echo", { body })).bytes))).toBe(sha256(body));
  });

  test("a flush goes through compression, and so does backpressure", async () => {
    const app = await host(express().use(compress, handler));
    const unpacked = (await app.open("/gated")).body.pipe(createGunzip())[Symbol.asyncIterator]();
    expect(`${(await unpacked.next()).value}`).toBe("first");
    openGate(server.words());
    expect(`${(await unpacked.next()).value}`).toBe("second");
    const client = await rawClient(app);
    client.socket.pause().write(head("GET /endless"));
    await until(() => server.engine.stats().spoolBytes > 0);
  });

  test("a wrapper of write that returns nothing holds nothing up", async () => {
    const app = await host((req, res) => {
      const { write } = res;
      res.write = (bytes) => void write.call(res, bytes);
      handler(req, res);
    });
    const body = seededBytes("wrapped", 6_000_001);
    expect(sha256((await app.fetch("/echo", { body })).bytes)).toBe(sha256(body));
  });

  test("a body that waited for slow middleware is whole", async () => {
    const app = await host(
      express().use((req, _, next) => until(() => req.complete).then(() => next()), handler),
    );
    expect((await app.fetch("/show", { body: "waited" })).json().body).toBe("waited");
  });

  test("a client that left during middleware starts no session", async () => {
    const before = server.engine.stats().requests;
    let handled = false;
    const app = await host((req, res) => {
      client.socket.destroy();
      res.on("close", () => {
        handler(req, res);
        handled = true;
      });
    });
    const client = await rawClient(app);
    client.send(head("GET /show"));
    await until(() => handled);
    expect(server.engine.stats().requests).toBe(before);
  });

  test("middleware that answers first, as at a timeout, cancels the handler", async () => {
    const timeOut = (_, res, next) => {
      until(() => server.pool().threads.some(({ state }) => state === "reading")).then(() =>
        res.status(503).end("late"),
      );
      next();
    };
    const app = await host(express().use(timeOut, handler));
    const client = await rawClient(app, `${head("POST /show", "Content-Length: 9")}half`);
    expect(await client.received(/late$/)).toMatch(/^HTTP\/1.1 503/);
    await server.idle();
  });

  test("middleware that has answered and still calls next leaves no session", async () => {
    let handled = false;
    const app = await host((req, res) =>
      res.end("answered").on("close", () => {
        setImmediate(() => {
          handler(req, res);
          handled = true;
        });
      }),
    );
    await app.fetch("/show");
    await until(() => handled);
    expect(server.engine.stats().sessions).toBe(0);
  });
});

describe("after a body parser", () => {
  test("Express gets an error that says so, and a body that the parser left is served", async () => {
    const onError = (error, _req, res, _next) =>
      res.status(500).json({ code: error.code, message: error.message });
    const app = await host(express().use(express.json(), handler, onError));
    expect((await app.fetch("/show", { body: "{}", headers: json })).json()).toEqual({
      code: "HEDDLE_BODY_CONSUMED",
      message: expect.stringContaining("body parser"),
    });
    expect((await app.fetch("/show", { body: "plain" })).json().body).toBe("plain");
  });

  test("a Fastify route logs it, unless its parsers are set aside", async () => {
    const route = (request, reply) => handler(request.raw, reply.hijack().raw);
    const fastify = Fastify()
      .post("/echo", route)
      .register(async (scope) => {
        scope.removeAllContentTypeParsers();
        scope.addContentTypeParser("*", (_request, _payload, done) => done(null));
        scope.post("/show", route);
      });
    await fastify.ready();
    const app = await host(fastify.server);
    expect((await app.fetch("/echo", { body: "{}", headers: json })).status).toBe(500);
    await server.logged(/HEDDLE_BODY_CONSUMED/);
    expect((await app.fetch("/show", { body: "{}", headers: json })).json().body).toBe("{}");
    expect((await app.fetch("/show", { body: "no type" })).json().body).toBe("no type");
  });

  test("a body that middleware has turned into text is refused, not garbled", async () => {
    const app = await host((req, res) => handler(req.setEncoding("utf8"), res));
    expect((await app.fetch("/echo", { body: seededBytes(1, 100) })).status).toBe(500);
  });
});

test("without next, what nothing matches gets 404", async () => {
  const app = await host((req, res) => handler(req, res, undefined, "/app/"));
  const statuses = await Promise.all(
    ["/app/none", "/show", "/app/show"].map(async (path) => (await app.fetch(path)).status),
  );
  expect(statuses).toEqual([404, 404, 200]);
});

test("a prefix must be a path", async () => {
  let thrown: unknown;
  const app = await host((req, res) => {
    try {
      handler(req, res, undefined, "app");
    } catch (error) {
      thrown = error;
      res.end();
    }
  });
  await app.fetch("/app/show");
  expect(thrown).toMatchObject({ code: "HEDDLE_INVALID_ARGUMENT" });
});

test("a request that is passed on is not reported as a lost client", async () => {
  const ends = [];
  const onEnd = (message) => ends.push(message);
  subscribe("heddle:session:end", onEnd);
  onTestFinished(() => void unsubscribe("heddle:session:end", onEnd));
  await (await host(express().use(handler))).fetch("/none");
  expect(ends).toMatchObject([{ url: "/none", status: undefined }]);
});

test("an HTTP/2 server's connection serves one request after another, and several at once", async () => {
  const { port } = await host(createHttp2Server(handler));
  const client = connect(`http://127.0.0.1:${port}`);
  onTestFinished(() => client.destroy());
  const echo = (body) => text(client.request({ ":path": "/echo", ":method": "POST" }).end(body));
  const slow = text(client.request({ ":path": "/gated" }));
  for (const body of ["one", "two", "3".repeat(1_000_000)]) expect(await echo(body)).toBe(body);
  openGate(server.words());
  expect(await slow).toBe("firstsecond");
  const [headers] = await once(client.request({ ":path": "/headers" }).resume(), "response");
  expect(headers).toMatchObject({ "set-cookie": ["a=1", "b=2"], link: "<1>, <2>" });
});

test("close finishes requests in hand, refuses new ones, and leaves the other server's routes and connections", async () => {
  const own = await serve({ modules: { gated: modules.gated, show: modules.show } });
  const app = await host(express().use(own.engine.handler, (_, res) => res.end("the host's")));
  const client = await rawClient(app, head("GET /gated"));
  await client.received(/first/);
  const closing = own.engine.close();
  await until(async () => (await app.fetch("/show")).status === 503);
  expect((await app.fetch("/other")).text).toBe("the host's");
  openGate(own.words());
  await closing;
  client.send(head("GET /other"));
  await client.received(/second.*the host's/s);
});
