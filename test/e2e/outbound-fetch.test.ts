import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { serve, serveForAll, threaded, until } from "../support/server.js";

/** Responses that the upstream server has begun and whose connections are still open. */
const hanging = new Set();
const hang = (res) => hanging.add(res.on("close", () => hanging.delete(res)));
const answers = {
  "/show": async (req, res) => {
    const { method, url, headers, socket } = req;
    res.end(
      JSON.stringify({ method, url, headers, port: socket.remotePort, sum: sha256(await buffer(req)) }),
    );
  },
  "/large": (_, res) => res.end(seededBytes("large", 3_000_001)),
  "/teapot": (_, res) =>
    res
      .writeHead(418, {
        "set-cookie": ["a=1", "b=2"],
        "content-type": "text/plain; charset=iso-8859-1",
        "x-name": "\xc3\xa9 \xff",
      })
      .end(Buffer.from([0xe9])),
  "/moved": (_, res) => res.writeHead(302, { location: "/show" }).end(),
  "/unchanged": (_, res) => res.writeHead(304, { "content-length": 5000 }).end(),
  "/gzip": (_, res) =>
    res.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(`"${"z".repeat(5000)}"`)),
  "/br": (_, res) =>
    res.writeHead(200, { "content-encoding": "br" }).end(brotliCompressSync(`"${"z".repeat(5000)}"`)),
  "/odd-charset": (_, res) => res.writeHead(200, { "content-type": "text/plain; charset=odd" }).end("x"),
  "/silent": (_, res) => hang(res),
  "/begun": (_, res) => hang(res) && res.write("x".repeat(100)),
  "/promised": (_, res) => hang(res) && res.writeHead(200, { "content-length": 5000 }).flushHeaders(),
  "/cut": (_, res) => res.writeHead(200, { "content-length": 10 }).write("half", () => res.destroy()),
};
const upstream = createServer((req, res) => answers[req.url.split("?")[0]](req, res)).listen(0, "127.0.0.1");
await once(upstream, "listening");
afterAll(() => upstream.close().closeAllConnections());
const origin = `http://127.0.0.1:${upstream.address().port}`;

/** Runs the function that is posted to it, with its session and the upstream's origin. */
const caller = threaded(
  `const run = (0, eval)(session.read_req_text());
  let outcome;
  try {
    outcome = run(session, ${JSON.stringify(origin)}, createHash);
  } catch (error) {
    if (error.code === "HEDDLE_SESSION_ABORTED") session.log.info("unwound");
    outcome = { code: error.code, message: error.message };
  }
  session.append_resp_body(JSON.stringify(outcome ?? null));`,
  { top: 'import { createHash } from "node:crypto";' },
);
const server = await serveForAll({ modules: { caller } });
const inThread = async (run, on = server) => (await on.fetch("/", { body: `${run}` })).json();
const failure = (code, part) => ({ code: `HEDDLE_${code}`, message: expect.stringContaining(part) });

test("sends the method, headers and body", async () => {
  const shown = await inThread((session, origin) => {
    const body = new Uint8Array([1, 2, 3, 4]).subarray(1, 3);
    return [
      session
        .fetch(`${origin}/show?a=1`, { method: "put", headers: { "X-A": "1", "X-None": undefined }, body })
        .json(),
      session
        .fetch(new URL("/show", origin), { method: "POST", headers: new Headers({ "x-b": "2" }), body: "é" })
        .json(),
    ];
  });
  expect(shown).toMatchObject([
    { method: "PUT", url: "/show?a=1", headers: { "x-a": "1" }, sum: sha256(new Uint8Array([2, 3])) },
    { method: "POST", headers: { "x-b": "2" }, sum: sha256("é") },
  ]);
  expect(shown[0].headers).not.toHaveProperty("x-none");
});

test("a URL's credentials become Basic authorization", async () => {
  const { headers } = await inThread((session, origin) =>
    session.fetch(`${origin.replace("//", "//ann:p%40ss@")}/show`).json(),
  );
  expect(headers.authorization).toBe(`Basic ${btoa("ann:p@ss")}`);
});

test("gives any status, with its headers and text, and follows no redirect", async () => {
  const got = await inThread((session, origin) => {
    const { status, headers, text } = session.fetch(`${origin}/teapot`);
    return [
      status,
      headers.getSetCookie(),
      headers.get("x-name"),
      text(),
      session.fetch(`${origin}/moved`).status,
    ];
  });
  expect(got).toEqual([418, ["a=1", "b=2"], "\xc3\xa9 \xff", "é", 302]);
});

test("a body comes whole, in a buffer of its own", async () => {
  const got = await inThread((session, origin, createHash) => {
    const [large, small] = ["large", "teapot"].map((path) => session.fetch(`${origin}/${path}`).body);
    return [createHash("sha256").update(large).digest("hex"), small.buffer.byteLength];
  });
  expect(got).toEqual([sha256(seededBytes("large", 3_000_001)), 1]);
});

test("text and json unpack a compressed body, within the limit", async () => {
  expect(
    await inThread((session, origin) =>
      ["gzip", "br"].map((path) => session.fetch(`${origin}/${path}`).json().length),
    ),
  ).toEqual([5000, 5000]);
  expect(
    await inThread((session, origin) => session.fetch(`${origin}/gzip`, { limit: 1000 }).text()),
  ).toEqual(failure("FETCH_TOO_LARGE", "unpacks to more than its limit (1000 bytes)"));
});

test("connections are kept and used again", async () => {
  const ports = await inThread((session, origin) =>
    Array.from({ length: 30 }, () => session.fetch(`${origin}/show`).json().port),
  );
  expect(new Set(ports).size).toBeLessThan(5);
});

test.each([
  ["/silent", { timeout: 200 }, failure("FETCH_TIMEOUT", "/silent took longer than its timeout (200 ms)")],
  ["/begun", { timeout: 200 }, failure("FETCH_TIMEOUT", "(200 ms)")],
  ["/begun", { limit: 99 }, failure("FETCH_TOO_LARGE", "(99 bytes)")],
  ["/promised", { limit: 4999 }, failure("FETCH_TOO_LARGE", "(4999 bytes)")],
  ["/cut", {}, failure("FETCH_FAILED", `GET ${origin}/cut failed: `)],
  ["/teapot", {}, failure("FETCH_FAILED", "/teapot answered 418 with a body that is not JSON")],
  ["/odd-charset", {}, failure("FETCH_FAILED", "charset is unknown: odd")],
  [
    "/show",
    { headers: { a: "1\r\nb: 2" } },
    failure("FETCH_FAILED", `Invalid character in header content ["a"]`),
  ],
])("%s with %j fails, keeps its query secret and drops its connection", async (path, init, expected) => {
  const got = await inThread(
    `(session) => session.fetch("${origin}${path}?key=secret", ${JSON.stringify(init)}).json()`,
  );
  expect(got).toEqual(expected);
  expect(got.message).not.toContain("secret");
  await until(() => hanging.size === 0);
});

test("the limit is on the bytes that come", async () => {
  const statuses = await inThread((session, origin) => [
    session.fetch(`${origin}/teapot`, { limit: 1, timeout: Infinity }).status,
    session.fetch(`${origin}/large`, { limit: 0, method: "HEAD" }).status,
    session.fetch(`${origin}/unchanged`, { limit: 0 }).status,
  ]);
  expect(statuses).toEqual([418, 200, 304]);
});

test("a refused connection is named", async () => {
  const gone = createServer().listen(0, "127.0.0.1");
  await once(gone, "listening");
  const { port } = gone.address();
  await once(gone.close(), "close");
  expect(await inThread(`(session) => session.fetch("http://127.0.0.1:${port}/")`)).toEqual(
    failure("FETCH_FAILED", "ECONNREFUSED"),
  );
});

test("a certificate that nobody vouches for is refused", async () => {
  const secure = await serve({ modules: {}, protocol: "https/1.1" });
  expect(await inThread(`(session) => session.fetch("${secure.url}")`)).toEqual(
    failure("FETCH_FAILED", "self-signed"),
  );
});

test.each([
  ['"/show"', "fetch's url"],
  ['"data:,x"', "fetch's url"],
  ["origin, null", "fetch's init"],
  ["origin, { body: { a: 1 } }", "fetch's body"],
  ['origin, { headers: "a: 1" }', "fetch's headers"],
  ["origin, { headers: { a: {} } }", "fetch's header a"],
  ['origin, { timeout: "5s" }', "fetch's timeout"],
  ["origin, { limit: -1 }", "fetch's limit"],
])("fetch(%s) names its wrong argument", async (args, part) => {
  expect(await inThread(`(session, origin) => session.fetch(${args})`)).toEqual(
    failure("INVALID_ARGUMENT", part),
  );
});

test("a call holds only its own thread, and is cancelled when the client goes", async () => {
  const run = `${(session, origin) => session.fetch(`${origin}/silent`)}`;
  const client = await rawClient(server, head("POST /", `Content-Length: ${run.length}`) + run);
  await until(() => hanging.size === 1);
  expect(await inThread((session, origin) => session.fetch(`${origin}/moved`).status)).toBe(302);
  client.socket.destroy();
  await server.logged(/unwound/);
  await until(() => hanging.size === 0);
  expect(server.pool().deaths).toBe(0);
});

test("a call is cancelled at the run deadline", async () => {
  const run = (session, origin) => {
    session.set_timeout(300);
    session.fetch(`${origin}/silent`);
  };
  expect((await server.fetch("/", { body: `${run}` })).status).toBe(504);
  await server.idle();
  await until(() => hanging.size === 0);
});

test("a call can follow the response", async () => {
  await inThread((session, origin) => {
    session.append_resp_body("0");
    session.end_resp();
    session.log.info("afterwards %d", session.fetch(`${origin}/teapot`).status);
  });
  await server.logged(/afterwards 418/);
});

test("limits.maxBufferedBody is the default limit", async () => {
  const small = await serve({ modules: { caller }, threads: 1, limits: { maxBufferedBody: 2000 } });
  expect(await inThread((session, origin) => session.fetch(`${origin}/large`), small)).toEqual(
    failure("FETCH_TOO_LARGE", "(2000 bytes)"),
  );
});
