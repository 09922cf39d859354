// Early hints, trailers, hand-offs, and the requests that name no plain path.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { connect as connectHttp2, createServer as createHttp2Server } from "node:http2";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { certificate } from "../support/certificate.js";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { example, moduleOf, onLoop, serveForAll, threaded, until } from "../support/server.js";

const LINK = "</a.css>; rel=preload; as=style";
const answer = (read: string) => `
  const query = session.get_req_query_string();
  const codes = [session.send_early_hints({ Link: "${LINK}" })];
  ${read}
  if (query === "length") session.set_resp_content_length(2);
  session.append_resp_body("ok");
  if (query === "late" || query === "length") session.flush();
  codes.push(session.set_resp_trailer("X-Got", session.get_req_trailer("x-sent") + " " + session.get_req_trailers().length));
  session.log.info("%s: %s", query, codes);
  session.end_resp();`;

const server = await serveForAll({
  modules: {
    thread: threaded(answer("session.read_req_bytes();")),
    loop: onLoop(
      answer(
        "while (session.read_req_body(new Uint8Array(9)), !session.is_req_body_finished()) await new Promise(setImmediate);",
      ),
    ),
    early: threaded(`session.append_resp_body("x".repeat(Number(session.get_req_query_string())));
      session.append_resp_body("<" + session.read_req_bytes().length + ">");`),
    echo: example("mtaltreadwrite"),
    file: onLoop(`session.send_file(session.get_req_header("x-path")); session.end_resp();`),
    chat: example("websocket"),
    raw: onLoop(`await null; const socket = session.handoff_fd(); socket.pipe(socket);`),
    host: threaded(`session.append_resp_body(session.get_req_header("host"));`),
    slow: threaded(`if (session.get_req_query_string() === "flush") session.flush();
      Atomics.add(new Int32Array(session.api.shared_buffer("words", 64)), 0, 1);
      session.sleep(Number(session.get_req_header("x-ms")));
      session.append_resp_body("done");`),
    guard: moduleOf(`serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, cb({ session }) {
      if (session.get_req_query_string() === "deny") return lsi.LSI_DENY;
      if (session.get_req_query_string() === "hook") session.handoff_fd();
    } }]`),
  },
  listeners: [{}, { tls: await certificate() }],
});
const secure = server.engine.urls[1];
const ca = (await certificate()).cert;

async function mountIn(host) {
  await once(host.listen(0, "127.0.0.1"), "listening");
  afterAll(() => void host.close());
  return `http://127.0.0.1:${host.address().port}`;
}

async function overHttp1(url: string, path: string) {
  const req = request(url + path, { method: "POST", agent: false });
  const hints: unknown[] = [];
  req.on("information", ({ statusCode, headers }) => hints.push(statusCode, headers.link));
  req.write("body");
  req.addTrailers({ "X-Sent": "sum" });
  const [response] = await once(req.end(), "response");
  return { hints, body: (await response.toArray()).join(""), trailer: response.trailers["x-got"] };
}

function http2Session(url: string) {
  const session = connectHttp2(url, { ca });
  onTestFinished(() => session.destroy());
  return session;
}

async function overHttp2(url: string, path: string) {
  const stream = http2Session(url).request({ ":method": "POST", ":path": path }, { waitForTrailers: true });
  const seen = { hints: [] as unknown[], body: "", trailer: undefined };
  stream.on("headers", (headers) => seen.hints.push(headers[":status"], headers.link));
  stream.on("trailers", (trailers: any) => (seen.trailer = trailers["x-got"]));
  stream.on("wantTrailers", () => stream.sendTrailers({ "x-sent": "sum" })).end("body");
  stream.on("data", (bytes) => (seen.body += bytes));
  await once(stream, "close");
  return seen;
}

describe.each([
  ["HTTP/1.1", overHttp1, server.url],
  ["HTTP/2", overHttp2, secure],
  ["a mount in HTTP/1.1", overHttp1, await mountIn(createServer(server.engine.handler))],
  ["a mount in HTTP/2", overHttp2, await mountIn(createHttp2Server(server.engine.handler as any))],
])("over %s", (_, send, url) => {
  test.each(["/thread?whole", "/thread?late", "/loop?whole", "/loop?late"])(
    "%s has hints, and trailers both ways",
    async (path) => {
      expect(await send(url, path)).toEqual({ hints: [103, LINK], body: "ok", trailer: "sum 1" });
    },
  );
});

test("a trailer or hint that cannot be sent is an error code, and the response is whole", async () => {
  expect(await overHttp1(server.url, "/thread?length")).toMatchObject({ body: "ok", trailer: undefined });
  await server.logged(/length: \[?\s*0, ?-1/);
  const old = await rawClient(server, "GET /loop?old HTTP/1.0\r\n\r\n");
  expect(await old.closed()).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nok$/s);
  await server.logged(/old: \[?\s*-1, ?-1/);
});

describe("handoff_fd", () => {
  async function join(url: string) {
    const socket = new WebSocket(`${url.replace("http", "ws")}/chat`, { ca });
    onTestFinished(() => socket.terminate());
    await once(socket, "open");
    return socket;
  }

  test("serves WebSockets, with and without TLS, and the request lasts as long", async () => {
    const [plain, encrypted] = [await join(server.url), await join(secure)];
    plain.send("hello");
    expect(`${(await once(encrypted, "message"))[0]}`).toBe("hello");
    expect(server.engine.stats().sessions).toBe(2);
    plain.close();
    encrypted.terminate();
    await server.idle();
  });

  test("comes after the hooks, and not to them, nor over HTTP/2", async () => {
    const upgrade = ["Connection: upgrade, close", "Upgrade: websocket"];
    expect(await (await rawClient(server, head("GET /chat?deny", ...upgrade))).closed()).toMatch(
      /^HTTP\/1.1 403/,
    );
    expect(await (await rawClient(server, head("GET /chat?hook", ...upgrade))).closed()).toMatch(
      /^HTTP\/1.1 500/,
    );
    const [headers] = await once(http2Session(secure).request({ ":path": "/chat" }).resume(), "response");
    expect(headers[":status"]).toBe(426);
  });

  test("loses no byte, neither those that came with the head nor those before the end", async () => {
    const bytes = seededBytes("raw", 5_000_000);
    const client = await rawClient(server);
    client.socket.end(
      Buffer.concat([Buffer.from(head("GET /raw", "Connection: upgrade", "Upgrade: x")), bytes]),
    );
    expect(sha256(Buffer.from(await client.closed(), "latin1"))).toBe(sha256(bytes));
    await server.idle();
  });
});

describe("a request's host", () => {
  test("is the target's, if that names one", async () => {
    const client = await rawClient(server, head("GET http://a.test:81/host", "Connection: close"));
    expect(await client.closed()).toMatch(/\r\n\r\na\.test:81$/);
  });

  test("is checked in a mount", async () => {
    const host = createServer(server.engine.handler).listen(0, "127.0.0.1");
    onTestFinished(() => void host.close());
    await once(host, "listening");
    const client = await rawClient(host.address() as any, head("GET http://a.test/host"));
    client.send("GET /host HTTP/1.1\r\nHost: u@a\r\nConnection: close\r\n\r\n");
    expect(await client.closed()).toMatch(/\r\n\r\na\.testHTTP\/1.1 400/);
  });

  test.each([
    [{ ":authority": "a.test", host: "A.test" }, 200],
    [{ ":authority": "a.test", host: "b.test" }, 400],
    [{ ":authority": "a.test:x" }, 400],
    [{ ":method": "OPTIONS", ":path": "*" }, 204],
  ])("over HTTP/2, %j gets %d", async (headers, status) => {
    const stream = http2Session(secure).request({ ":path": "/host", ...headers }, { endStream: true });
    expect((await once(stream.resume(), "response"))[0][":status"]).toBe(status);
  });

  test("is the server itself for OPTIONS *, and the connection goes on", async () => {
    const client = await rawClient(
      server,
      `${head("OPTIONS *")}\r\n${head("GET /host", "Connection: close")}`,
    );
    expect((await client.closed()).match(/HTTP\/1.1 \d+/g)).toEqual(["HTTP/1.1 204", "HTTP/1.1 200"]);
  });
});

describe.each(["/slow", "/slow?flush"])("a client that stops sending while %s runs", (path) => {
  async function start(ms: number) {
    const before = server.words()[0];
    const client = await rawClient(server, head(`GET ${path}`, `X-Ms: ${ms}`));
    await until(() => server.words()[0] > before && (!path.includes("flush") || client.text));
    // An end that comes in the same moment as its request is taken for that of a client that listens.
    const { idleTime } = performance.nodeTiming;
    await until(() => performance.nodeTiming.idleTime > idleTime + 2);
    return client;
  }

  test("gets its response if it still listens", async () => {
    const client = await start(500);
    client.socket.end();
    expect(await client.closed()).toMatch(
      /^HTTP\/1\.1 200 OK\r\n.*\r\n\r\n(?:done|0?4\r\ndone\r\n0\r\n\r\n)$/s,
    );
  });

  test("has its request cancelled, long before the server's patience ends, if it has gone", async () => {
    (await start(50_000)).socket.destroy();
    await until(() => server.engine.stats().sessions === 0, 8000);
  });
});

describe("output before the body is read", () => {
  const size = 4_000_000;

  /** Like nginx, it sends no more of the body once the response has begun. */
  async function upload(path: string, ...headers: string[]) {
    const client = await rawClient(server, head(`PUT ${path}`, `Content-Length: ${size}`, ...headers));
    const piece = Buffer.alloc(size / 100, "x");
    for (let sent = 0; sent < size && client.text === ""; sent += piece.length)
      await new Promise((resolve) => client.socket.write(piece, () => setImmediate(resolve)));
    return client;
  }

  test.each([7, 100_000, 3_000_000])("waits for the body: %d bytes", async (bytes) => {
    const client = await upload(`/early?${bytes}`);
    await until(() => client.text.slice(-30).includes(`<${size}>`));
  });

  test("waits for a proxy's body even if the handler answers as it reads", async () => {
    const client = await upload("/echo", "X-Forwarded-For: 192.0.2.1");
    await until(() => client.text.length > size && client.text.endsWith("0\r\n\r\n"));
  });

  test("goes to a client that waits for it", async () => {
    const client = await rawClient(server, head("PUT /early?100000", "Content-Length: 1"));
    await client.received(/200 OK/);
    client.send("x");
    await client.received(/<1>/);
  });
});

test("streams whose buffers are used again get only their own bytes, a stalled one too", async () => {
  const contents = [0, 1, 2, 3].map((seed) => seededBytes(seed, 12_000_000));
  const [stalled, ...others] = await Promise.all(
    contents.map((body, index) => {
      if (index === 3) return server.open("/echo", { method: "PUT", body });
      writeFileSync(`${server.root}/${index}.bin`, body);
      return server.open("/file", { headers: { "x-path": `${server.root}/${index}.bin` } });
    }),
  );
  const hashOf = async ({ body }) => sha256(Buffer.from(await body.arrayBuffer()));
  const hashes = await Promise.all(others.map(hashOf));
  expect([await hashOf(stalled), ...hashes]).toEqual(contents.map((bytes) => sha256(bytes)));
});
