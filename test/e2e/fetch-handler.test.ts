import { once } from "node:events";
import { createServer } from "node:http";
import { PassThrough } from "node:stream";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { fetchHandler } from "../../dist/index.js";
import { seededBytes, seededRandom, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { moduleOf, openGate, serve, serveForAll, until } from "../support/server.js";
import { http2Client } from "./stress.js";

const hono = (file) =>
  JSON.stringify(fileURLToPath(new URL(`../../node_modules/hono/dist/${file}`, import.meta.url)));

const app = `
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { Hono } from ${hono("index.js")};
import { streamSSE } from ${hono("helper/streaming/index.js")};
import * as lsi from "heddle";

let words;
const note = (index) => void Atomics.add(words, index, 1);
const text = (piece) => new TextEncoder().encode(piece);
const turn = () => new Promise((resolve) => setTimeout(resolve, 1));
const app = new Hono()
  .onError((error) => { throw error; })
  .all("/show/*", async (c) => c.json({ method: c.req.method, url: c.req.url, headers: c.req.header(), body: await c.req.text() }))
  .get("/session", (c) => c.json({ ip: c.env.session.get_client_ip(), thread: c.env.session.api.thread_id }))
  .get("/size/:n", (c) => new Response(new Uint8Array(Number(c.req.param("n"))).fill(97)))
  .get("/headers", () => new Response("x", { status: 201, headers: [
    ["set-cookie", "a=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT"], ["set-cookie", "b=2"], ["cache-control", "no-store"], ["vary", "Accept"],
  ] }))
  .get("/empty", (c) => c.body(null, 204))
  .get("/moved", (c) => c.redirect("/there"))
  .post("/echo", (c) => new Response(c.req.raw.body))
  .post("/form", async (c) => { const { name, file } = await c.req.parseBody(); return c.json({ name, size: file.size }); })
  .post("/unread", (c) => c.text("unread"))
  .post("/abandon", (c) => { c.req.text().then(() => note(1), () => note(2)); return c.text("early"); })
  .post("/upload", async (c) => { note(0); await c.req.text().then(() => note(1), () => note(2)); return c.text("done"); })
  .get("/wait", (c) => new Promise((resolve) => {
    c.req.raw.signal.onabort = () => { note(1); resolve(new Response(new ReadableStream({ cancel: () => note(2) }))); };
    note(0);
  }))
  .get("/events", (c) => streamSSE(c, async (stream) => {
    await stream.writeSSE({ data: "first" });
    await new Promise((resolve) => stream.onAbort(resolve));
    note(1);
  }))
  .get("/blocking", () => { let n = 0; return new Response(new ReadableStream({ pull(stream) {
    if (++n === 3) { Atomics.wait(words, 0, 0); stream.close(); } else stream.enqueue(text("step " + n));
  } }, { highWaterMark: 0 })); })
  .get("/endless", () => new Response(new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(65536)), cancel: () => note(1) })))
  .get("/proxy", (c) => fetch(c.req.query("url")))
  .get("/throws", () => { throw new Error("a secret"); })
  .get("/fails-at-once", () => new Response(new ReadableStream({ pull() { throw new Error("a secret"); } })))
  .get("/fails-later", () => new Response(new ReadableStream({ async start(stream) {
    stream.enqueue(text("begun")); await turn(); await turn(); stream.error(new Error("late"));
  } })));

const bare = {
  "/nothing": () => undefined,
  "/numbers": () => new Response(new ReadableStream({ start: (stream) => stream.enqueue(7) })),
  "/head": () => new Response(new ReadableStream({ cancel: () => note(1) })),
  "/collected": ({ signal }) => new Promise(async (resolve) => {
    signal.onabort = () => { note(1); resolve(new Response()); };
    setFlagsFromString("--expose-gc");
    for (let i = 0; i < 2; i++) { await turn(); runInNewContext("gc")(); }
    note(0);
  }),
};
export default lsi.defineModule({
  thread_init(api) { words = new Int32Array(api.shared_buffer("words", 64)); },
  reqhandler: lsi.fetchHandler((request, env) => (bare[new URL(request.url).pathname] ?? app.fetch)(request, env)),
});`;

const presets = moduleOf(`serverhook: [{ index: lsi.LSI_HKPT_URI_MAP, cb({ session }) {
  if (session.get_req_uri() === "/headers") session.set_resp_header2("Set-Cookie: hook=1\\nCache-Control: public\\nVary: Origin");
} }]`);

describe.each(["http/1.1", "h2"])("over %s", async (protocol) => {
  const server = await serveForAll({ modules: { app, presets }, protocol });

  test("the application gets the request, in a thread", async () => {
    const shown = await server.fetch("/show/a%20b?x=1&y=%26", {
      method: "PUT",
      body: "é",
      headers: { "x-a": "1" },
    });
    expect(shown.json()).toMatchObject({
      method: "PUT",
      url: `${server.url}/show/a%20b?x=1&y=%26`,
      headers: { "x-a": "1" },
      body: "é",
    });
    const { ip, thread } = (await server.fetch("/session")).json();
    expect(ip).toBe("127.0.0.1");
    expect(server.pool().threads.map(({ id }) => id)).toContain(thread);
  });

  test.each([0, 1, 3_000_000])("a whole body of %d bytes goes with its length", async (size) => {
    const { headers, bytes } = await server.fetch(`/size/${size}`);
    expect([headers["content-length"], sha256(bytes)]).toEqual([`${size}`, sha256("a".repeat(size))]);
  });

  test("its headers replace a hook's, but cookies and Vary add up", async () => {
    expect(await server.fetch("/headers")).toMatchObject({
      status: 201,
      headers: {
        "set-cookie": ["hook=1", "a=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT", "b=2"],
        "cache-control": "no-store",
        vary: "Origin,Accept",
      },
    });
  });

  test("answers without a body, and the application's own 404, pass as they are", async () => {
    expect(await server.fetch("/empty")).toMatchObject({ status: 204, text: "" });
    expect(await server.fetch("/moved")).toMatchObject({ status: 302, headers: { location: "/there" } });
    expect(await server.fetch("/size/5", { method: "HEAD" })).toMatchObject({ status: 200, text: "" });
    expect(await server.fetch("/none")).toMatchObject({ status: 404, text: "404 Not Found" });
  });

  test("a large body streams through, several at once", async () => {
    const bodies = [1, 2, 3].map((seed) => seededBytes(seed, 5_000_000 + seed));
    const echoes = await Promise.all(bodies.map((body) => server.fetch("/echo", { body })));
    expect(echoes.map(({ bytes }) => sha256(bytes))).toEqual(bodies.map(sha256));
  });

  async function echoOverHttp1(start) {
    const upload = new PassThrough().on("error", () => {});
    upload.write(start);
    const { body } = await server.open("/echo", { method: "POST", body: upload });
    return { upload, cancel: () => body.on("error", () => {}).destroy(), bytes: () => body.bytes() };
  }

  /** Not by undici, whose abort does not reliably reset an HTTP/2 stream that is still uploading. */
  async function echoesOverHttp2() {
    const client = await http2Client(server);
    return async (start) => {
      const { stream, cancel, done } = client.send("/echo", { ":method": "POST" });
      stream.write(start);
      await once(stream, "response");
      return { upload: stream, cancel, bytes: async () => Buffer.from((await done).text, "latin1") };
    };
  }

  test("among requests that are cut at random, each whole one gets its own bytes", async () => {
    const random = seededRandom(7);
    const plans = Array.from({ length: 240 }, (_, n) => ({
      body: seededBytes(n, 2 + random(n % 8 === 0 ? 1_500_000 : 20_000)),
      isCut: random(3) === 0,
    }));
    const startEcho = protocol === "h2" ? await echoesOverHttp2() : echoOverHttp1;
    async function client() {
      for (let plan = plans.pop(); plan; plan = plans.pop()) {
        const { upload, cancel, bytes } = await startEcho(plan.body.subarray(0, plan.body.length >> 1));
        if (plan.isCut) cancel();
        else {
          upload.end(plan.body.subarray(plan.body.length >> 1));
          expect(sha256(await bytes())).toBe(sha256(plan.body));
        }
      }
    }
    await Promise.all([client(), client(), client(), client()]);
    await server.idle();
    expect(server.pool().deaths).toBe(0);
  });

  test("it answers while the body still arrives", async () => {
    const upload = new PassThrough();
    upload.write("ping");
    const pieces = (await server.open("/echo", { method: "POST", body: upload })).body[
      Symbol.asyncIterator
    ]();
    expect(`${(await pieces.next()).value}`).toBe("ping");
    upload.end("pong");
    expect(`${(await pieces.next()).value}`).toBe("pong");
    expect((await pieces.next()).done).toBe(true);
  });
});

describe("at the edges", async () => {
  const server = await serveForAll({ modules: { app }, threads: 1 });
  const freshWords = async () => {
    await server.idle();
    return server.words().fill(0);
  };
  const expectNoHarm = async () => {
    await server.idle();
    expect((await server.fetch("/size/1")).text).toBe("a");
    expect(server.pool().deaths).toBe(0);
  };

  test("a multipart form is parsed by the application", async () => {
    const form = new FormData();
    form.set("name", "é");
    form.set("file", new Blob([seededBytes(1, 700_000)]));
    const response = await fetch(`${server.url}/form`, { method: "POST", body: form });
    expect(await response.json()).toEqual({ name: "é", size: 700_000 });
  });

  test("a body that is never read does not reach the next request", async () => {
    expect((await server.fetch("/unread", { body: seededBytes(1, 2_000_000) })).text).toBe("unread");
    expect((await server.fetch("/show/", { body: "mine" })).json().body).toBe("mine");
  });

  test("a read that outlasts its response fails", async () => {
    const words = await freshWords();
    const client = await rawClient(server, `${head("POST /abandon", "Content-Length: 9")}half`);
    await client.received(/early/);
    await until(() => words[2] === 1);
    await expectNoHarm();
  });

  test.each([
    ["a cut upload fails its read", `${head("POST /upload", "Content-Length: 9")}half`, [0, 1]],
    ["request.signal fires, and a late Response is cancelled", head("GET /wait"), [1, 1]],
    ["request.signal fires after a garbage collection", head("GET /collected"), [1, 0]],
  ])("when the client goes, %s", async (_, request, expected) => {
    const words = await freshWords();
    const client = await rawClient(server, request);
    await until(() => words[0] === 1);
    client.socket.destroy();
    await expectNoHarm();
    expect([words[1], words[2]]).toEqual(expected);
  });

  test("an event is sent at once, and the stream hears of the client's going", async () => {
    const words = await freshWords();
    const client = await rawClient(server, head("GET /events"));
    await client.received(/data: first/);
    client.socket.destroy();
    await until(() => words[1] === 1);
    await expectNoHarm();
  });

  test("pieces are sent though their maker blocks the thread", async () => {
    const words = await freshWords();
    const client = await rawClient(server, head("GET /blocking"));
    await client.received(/step 1.*step 2/s);
    openGate(words);
    await client.received(/\r\n0\r\n\r\n$/);
  });

  test("an endless body waits for its client, and is cancelled with it", async () => {
    const words = await freshWords();
    const client = await rawClient(server);
    client.socket.pause().write(head("GET /endless"));
    await until(() => server.pool().threads[0].state === "writing");
    client.socket.destroy();
    await until(() => words[1] === 1);
    await expectNoHarm();
  });

  test("HEAD does not wait for a body", async () => {
    const words = await freshWords();
    expect((await server.fetch("/head", { method: "HEAD" })).status).toBe(200);
    await until(() => words[1] === 1);
  });

  test("a response from the global fetch can be returned as it is", async () => {
    const packed = gzipSync("unpacked ".repeat(100));
    const upstream = createServer((_, res) =>
      res
        .writeHead(200, { "content-encoding": "gzip", "content-length": packed.length, connection: "close" })
        .end(packed),
    ).listen(0, "127.0.0.1");
    onTestFinished(() => void upstream.close());
    await once(upstream, "listening");
    const { text, headers } = await server.fetch(`/proxy?url=http://127.0.0.1:${upstream.address().port}/`);
    expect([text, headers["content-encoding"], headers.connection]).toEqual([
      "unpacked ".repeat(100),
      undefined,
      "keep-alive",
    ]);
  });

  test.each([
    ["/throws", /a secret/],
    ["/fails-at-once", /a secret/],
    ["/nothing", /must be a Response, but got undefined/],
    ["/numbers", /piece of a Response's body must be/],
  ])("%s gives a 500 and a log line", async (path, logged) => {
    expect(await server.fetch(path)).toMatchObject({
      status: 500,
      text: expect.not.stringContaining("secret"),
    });
    await server.logged(logged);
    await expectNoHarm();
  });

  test("a body that fails part way is cut", async () => {
    await expect(server.fetch("/fails-later")).rejects.toThrow();
    await expectNoHarm();
  });

  test.each([
    [
      "GET /x/../show/%3F%23%25?q=%C3%A9#1 HTTP/1.1\r\nHost: a.test",
      /"http:\/\/a.test\/show\/%3F%23%25\?q=%C3%A9%231"/,
    ],
    ["GET /show/ HTTP/1.0", /"http:\/\/127.0.0.1\/show\/"/],
    ["GET /show/ HTTP/1.1\r\nHost: a.test/size/1?", /^HTTP\/1.1 400/],
    ["TRACE /show/ HTTP/1.1\r\nHost: a.test", /^HTTP\/1.1 405/],
  ])("the URL of %j", async (request, expected) => {
    const client = await rawClient(server, `${request}\r\nConnection: close\r\n\r\n`);
    expect(await client.closed()).toMatch(expected);
  });
});

test("the run deadline gives 504 and fires request.signal", async () => {
  const server = await serve({
    modules: { app },
    pools: { default: { minThreads: 1, maxThreads: 1, runTimeout: 300 } },
  });
  expect((await server.fetch("/wait")).status).toBe(504);
  await until(() => server.words()[1] === 1);
});

test("fetchHandler wants a function", () => {
  expect(() => fetchHandler({ fetch() {} })).toThrow("fetchHandler's argument must be a function");
});
