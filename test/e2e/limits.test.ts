import { Readable } from "node:stream";
import { describe, expect, onTestFinished, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { moduleOf, openGate, PROTOCOLS, serveForAll, until } from "../support/server.js";
import { DOWNLOAD, GATED, handler, MiB, states, times } from "./stress.js";

const modules = {
  /** Word 1 counts requests offered to the pool, and word 3 bodies that were read to a clean end. */
  count: handler(
    "let size = 0; for (const chunk of session.req_body_chunks()) size += chunk.length; Atomics.add(words, 3, 1); say(size);",
    {
      handler: `ts_enqueue_req({ api }) { Atomics.add(new Int32Array(api.shared_buffer("words", 64)), 1, 1); }`,
    },
  ),
  whole: handler(`const [call, limit] = query.split(","); session[call](limit && Number(limit));`),
  header: handler(`session.set_resp_header("X-Large", "x".repeat(Number(query)));`),
  guard: moduleOf(`serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, async cb({ session }) {
    if (session.get_req_query_string() === "deny") return lsi.LSI_DENY;
    const words = new Int32Array(session.api.shared_buffer("words", 64));
    if (session.get_req_query_string() !== "slow") return;
    Atomics.store(words, 4, 1);
    await Atomics.waitAsync(words, 0, 0).value;
  } }]`),
};
const { guard: _, ...unguarded } = modules;
const limits = { maxReqBody: "1MiB", maxBufferedBody: 1000, maxHeaderSize: "4KiB" };
const chunked = (size: number) => Readable.from([Buffer.alloc(size - 1), Buffer.alloc(1)]);
const statuses = (text: string) => [...text.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, status]) => Number(status));

describe.each(PROTOCOLS)("over %s", async (protocol) => {
  const server = await serveForAll({ modules, limits, protocol });
  const status = async (path, init?) => (await server.fetch(path, init)).status;

  test.each([
    ["declared", Buffer.alloc],
    ["chunked", chunked],
  ])("a %s body may reach maxReqBody, and gets 413 past it", async (_, make) => {
    expect((await server.fetch("/count", { body: make(MiB) })).text).toBe(`${MiB}`);
    const completed = server.words()[3];
    expect(await status("/count", { body: make(MiB + 1) })).toBe(413);
    await server.idle();
    expect(server.words()[3]).toBe(completed);
  });

  test.each(["read_req_bytes", "read_req_text", "read_req_json"])(
    "%s gives 413 past its limit",
    async (call) => {
      const body = (size: number) => "1".padEnd(size);
      expect(await status(`/whole?${call}`, { body: body(1000) })).toBe(200);
      expect(await status(`/whole?${call}`, { body: body(1001) })).toBe(413);
      expect(await status(`/whole?${call}`, { body: chunked(1001) })).toBe(413);
      expect(await status(`/whole?${call},2000`, { body: body(2000) })).toBe(200);
      expect(await status(`/whole?${call},10`, { body: body(11) })).toBe(413);
    },
  );

  test("a request head past maxHeaderSize gets 431", async () => {
    expect(await status("/count", { headers: { "x-large": "x".repeat(3900) } })).toBe(200);
    expect(await status("/count", { headers: { "x-large": "x".repeat(4100) } })).toBe(431);
    expect(await status(`/count?${"x".repeat(4100)}`)).toBe(431);
  });

  test("a response head past maxHeaderSize gives 500, and a log line that names the limit", async () => {
    expect(await status("/header?4000")).toBe(200);
    expect(await status("/header?5000")).toBe(500);
    await server.logged(/limits\.maxHeaderSize \(4096\)/);
  });
});

describe("on the wire", async () => {
  const server = await serveForAll({ modules: unguarded, limits });

  /** As simple clients do, it reads nothing until it has sent everything. */
  async function sendThenRead(...parts: (string | Buffer)[]) {
    const client = await rawClient(server);
    client.socket.pause();
    for (const part of parts) await new Promise((resolve) => client.socket.write(part, resolve));
    client.socket.resume();
    await client.closed();
    return { statuses: statuses(client.text), error: client.error?.code };
  }

  const large = Buffer.alloc(20 * MiB, "x");
  test.each([
    ["declared body", 413, [head("POST /count", `Content-Length: ${large.length}`), large]],
    [
      "chunked body",
      413,
      [head("POST /count", "Transfer-Encoding: chunked"), "1400000\r\n", large, "\r\n0\r\n\r\n"],
    ],
    ["head", 431, ["GET /count HTTP/1.1\r\nX-Large: ", large, "\r\n\r\n"]],
  ])("the sender of an oversized %s sees %d, not a reset", async (_, status, parts) => {
    expect(await sendThenRead(...parts)).toEqual({ statuses: [status], error: undefined });
  });

  test.each([
    ["no HTTP at all", "\x16\x03\x01\x02\x00\x01\x00\r\n\r\n"],
    ["a space in the target", head("GET /count a")],
    ["no Host", "GET /count HTTP/1.1\r\n\r\n"],
    ["two Hosts", head("GET /count", "Host: other")],
    ["a space before a colon", head("GET /count", "X-A : b")],
    ["a folded header", head("GET /count", "X-A: b", " c")],
    ["a NUL in a header", head("GET /count", "X-A: b\0c")],
    ["a bare line feed", head("GET /count", "X-A: b\nX-B: c")],
    ["a negative length", head("POST /count", "Content-Length: -1")],
    ["two lengths", `${head("POST /count", "Content-Length: 1", "Content-Length: 2")}ab`],
    [
      "a length and chunks",
      `${head("POST /count", "Content-Length: 5", "Transfer-Encoding: chunked")}0\r\n\r\n`,
    ],
    ["an unknown transfer coding", `${head("POST /count", "Transfer-Encoding: gzip")}abc`],
    ["a bad chunk size", `${head("POST /count", "Transfer-Encoding: chunked")}zz\r\nabc\r\n`],
    ["a broken escape", head("GET /count/%zz")],
    ["an escaped NUL", head("GET /count/%00")],
    ["a climb above the root", head("GET /count/%2e%2e/../x")],
  ])("a request with %s gets 400 and is never queued", async (_, text) => {
    const before = server.words()[1];
    const client = await rawClient(server, text);
    expect(statuses(await client.received(/\r\n\r\n/))).toEqual([400]);
    await server.idle();
    expect(server.words()[1]).toBe(before);
  });

  test("a body that turns bad while a thread reads it gets 400, and never looks complete", async () => {
    const before = server.words()[3];
    const client = await rawClient(server, `${head("POST /count", "Transfer-Encoding: chunked")}1\r\na\r\n`);
    await until(() => states(server).includes("reading"));
    client.send("zz\r\n");
    expect(statuses(await client.closed())).toEqual([400]);
    await server.idle();
    expect(server.words()[3]).toBe(before);
  });

  test("requests ahead of a malformed one get their own answers", async () => {
    const client = await rawClient(server, `${head("GET /count").repeat(2)}nonsense\r\n\r\n`);
    expect(statuses(await client.closed())).toEqual([200, 200, 400]);
  });

  test("a body that the handler leaves unread is skipped, and the connection goes on", async () => {
    const client = await rawClient(server, `${head("POST /header?1", `Content-Length: ${MiB}`)}x`);
    await client.received(/HTTP\/1.1 200/);
    client.send(Buffer.alloc(MiB - 1));
    client.send(head("GET /count", "Connection: close"));
    expect(statuses(await client.closed())).toEqual([200, 200]);
  });
});

describe("Expect: 100-continue", async () => {
  const server = await serveForAll({ modules, limits });
  const ask = (target: string, length = 3) =>
    rawClient(server, head(`POST ${target}`, "Expect: 100-continue", `Content-Length: ${length}`));

  test("is answered only once HTTP_AUTH has passed", async () => {
    const client = await ask("/count?slow");
    await until(() => server.words()[4]);
    await server.fetch("/count");
    expect(client.text).toBe("");
    openGate(server.words());
    await client.received(/100 Continue/);
    client.send("abc");
    expect(statuses(await client.received(/\r\n3$/))).toEqual([100, 200]);
  });

  test("is not answered for a request that is denied, or too large", async () => {
    expect(statuses(await (await ask("/count?deny")).closed())).toEqual([403]);
    expect(statuses(await (await ask("/count", MiB + 1)).closed())).toEqual([413]);
  });
});

describe("timeouts", async () => {
  const server = await serveForAll({
    modules: { ...unguarded, nap: handler(`session.sleep(1500); say("woke");`) },
    limits: { ...limits, clientTimeout: 300, keepAliveTimeout: 200 },
  });
  const noConnections = () => until(() => server.engine.stats().connections === 0);

  test.each([
    ["sends nothing", ""],
    ["never ends its head", "GET /count HTTP/1.1\r\nHost: localhost\r\n"],
    ["never ends its body", `${head("POST /count", "Content-Length: 5")}a`],
  ])("a client that %s gets 408", async (_, text) => {
    expect(statuses(await (await rawClient(server, text)).closed())).toEqual([408]);
  });

  test.each([
    ["a head", "GET /count HTTP/1.1\r\nX-Slow: "],
    ["a refused body", head("POST /count", "Content-Length: 9999999")],
    ["more after a malformed head", "nonsense\r\n"],
  ])("a client that trickles %s, and never closes, is dropped", async (_, text) => {
    const client = await rawClient(server, text);
    client.socket.allowHalfOpen = true;
    const timer = setInterval(() => client.send("x"), 20);
    onTestFinished(() => clearInterval(timer));
    expect(await client.closed()).toMatch(/^HTTP\/1.1 4/);
    await noConnections();
  });

  test("keepAliveTimeout closes an idle connection, and not one that waits for its answer", async () => {
    const client = await rawClient(server, head("GET /count") + head("GET /nap"));
    expect(await client.closed()).toMatch(/Connection: keep-alive.*woke$/s);
    await noConnections();
  });
});

describe("a client that closes its sending half", async () => {
  const server = await serveForAll({
    modules: {
      nap: handler(`session.sleep(5); say("woke");`),
      gated: handler(`if (query) { say("half"); session.flush(); } ${GATED}`),
      download: DOWNLOAD,
    },
    limits: { clientTimeout: 1500 },
  });
  async function sendAndEnd(text: string) {
    const client = await rawClient(server);
    client.socket.end(text);
    await client.closed();
    await server.idle();
    return client;
  }

  test.each(["GET /nap HTTP/1.0\r\n\r\n", head("GET /nap") + head("GET /nap", "Connection: close")])(
    "after its last request gets the answer: %j",
    async (text) => expect((await sendAndEnd(text)).text).toMatch(/woke$/),
  );

  test("after its last request gets a long download whole", async () => {
    const { text } = await sendAndEnd(`GET /download?${20 * MiB} HTTP/1.0\r\n\r\n`);
    expect(text.length - text.indexOf("\r\n\r\n") - 4).toBe(20 * MiB);
  });

  test("counts as gone on a kept-alive connection, or once its answer stands still", async () => {
    const requests = [head("GET /gated"), head("GET /gated", "Connection: close")];
    const clients = await Promise.all(requests.map(sendAndEnd));
    expect(clients.map(({ text }) => text)).toEqual(times(2, () => ""));
    expect(server.pool().deaths).toBe(0);
  });

  test("can tell a cut HTTP/1.0 body from a whole one", async () => {
    expect((await sendAndEnd("GET /gated?flush HTTP/1.0\r\n\r\n")).error?.code).toBe("ECONNRESET");
  });
});
