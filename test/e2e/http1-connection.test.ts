// How an HTTP/1 connection takes its input apart, and what it lets run when.
import { METHODS } from "node:http";
import { describe, expect, test } from "vitest";
import { seededBytes, seededRandom, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { onLoop, openGate, serve, serveForAll, threaded, until } from "../support/server.js";

const show = threaded(
  `const hash = createHash("sha256");
  for (const chunk of session.req_body_chunks()) hash.update(chunk);
  const facts = [session.get_req_method(), session.get_req_query_string(), session.get_req_headers().length];
  session.set_resp_header("X-Seen", "<" + [...facts, hash.digest("hex")].join(" ") + ">");`,
  { top: 'import { createHash } from "node:crypto";' },
);
const seen = (method, query, headers, body: Uint8Array | string = "") =>
  `<${method} ${query} ${headers} ${sha256(body)}>`;
const answers = (text: string) => text.match(/<.*?>/g);
const statuses = (text: string) => text.match(/(?<=HTTP\/1\.1 )\d+/g)?.map(Number);

const server = await serveForAll({ modules: { show } });

test("every method that Node knows keeps its name", async () => {
  const methods = METHODS.filter((method) => method !== "CONNECT");
  const client = await rawClient(server, methods.map((method) => head(`${method} /?m`)).join(""));
  client.send(head("GET /?end", "Connection: close"));
  expect(answers(await client.closed())).toEqual([
    ...methods.map((name) => seen(name, "m", 1)),
    seen("GET", "end", 2),
  ]);
});

test.each([1, 2, 3, 4, 5, 6])(
  "a pipeline gives the same requests however it is cut up: seed %d",
  async (seed) => {
    const random = seededRandom(seed);
    const requests = Array.from({ length: 40 }, (_, n) => {
      const lines = Array.from({ length: random(4) === 0 ? random(100) : 0 }, (_, i) => `X-${i}: ${n}`);
      if (random(5) === 0) lines.push("Connection: Upgrade", "Upgrade: h2c");
      const body = seededBytes(`${seed} ${n}`, [0, 1 + random(100), 1 + random(1_500_000)][random(3)]);
      const isChunked = body.length > 0 && random(3) === 0;
      if (body.length > 0)
        lines.push(isChunked ? "Transfer-Encoding: chunked" : `Content-Length: ${body.length}`);
      const method = body.length > 0 ? "POST" : "GET";
      const parts = isChunked
        ? [`${body.length.toString(16)}\r\n`, body, "\r\n0\r\nX-Trailer: 1\r\n\r\n"]
        : [body];
      const bytes = [head(`${method} /?${n}`, ...lines), ...parts].map((part) => Buffer.from(part));
      return { bytes, expected: seen(method, n, lines.length + 1, body) };
    });
    const input = Buffer.concat(requests.flatMap(({ bytes }) => bytes));
    const client = await rawClient(server);
    client.socket.setNoDelay();
    for (let at = 0, size = 0; at < input.length; at += size) {
      size = 1 + random(random(2) ? 200 : 1_000_000);
      await new Promise((resolve) =>
        client.socket.write(input.subarray(at, at + size), () => setImmediate(resolve)),
      );
    }
    expect(answers(await client.received(/<\w+ 39 .*>/))).toEqual(requests.map(({ expected }) => expected));
  },
);

test.each([
  ["GET / HTTP/2.0\r\nHost: a\r\n\r\n", 400],
  ["GET /\r\n\r\n", 400],
  ["PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 400],
  ["GET / HTTP/1.1\r\n\r\n", 400],
  ["CONNECT a.test:80 HTTP/1.1\r\nHost: a\r\n\r\n", 501],
  [head("POST /", "Expect: more", "Content-Length: 1"), 417],
  [head("POST /", "Transfer-Encoding: gzip"), 400],
])("%j is refused in its turn, and nothing after it is served", async (request, status) => {
  const client = await rawClient(server, head("GET /?before") + request + head("GET /?after"));
  const text = await client.closed();
  expect([statuses(text), answers(text)]).toEqual([[200, status], [seen("GET", "before", 1)]]);
});

test("what follows a last request is ignored", async () => {
  const client = await rawClient(
    server,
    `${head("GET /?last", "Connection: close")}${head("GET /?after")}junk`,
  );
  expect(statuses(await client.closed())).toEqual([200]);
});

describe("in a pipeline", () => {
  const gated = onLoop(`const words = new Int32Array(session.api.shared_buffer("words", 64));
    await Atomics.waitAsync(words, 0, 0).value;
    session.append_resp_body("<" + session.get_req_query_string() + ">");
    session.end_resp();`);

  test.each([
    [["GET", "GET", "POST", "GET"], 2],
    [["POST", "GET", "GET"], 1],
    [Array(5000).fill("GET"), 32],
  ])("only safe requests run side by side, and only so many: case %#", async (methods, running) => {
    const own = await serve({ modules: { gated } });
    const client = await rawClient(own, methods.map((method, n) => head(`${method} /?${n}`)).join(""));
    await until(() => own.engine.stats().requests >= running);
    expect(own.engine.stats().requests).toBe(running);
    openGate(own.words());
    const text = await client.received(new RegExp(`<${methods.length - 1}>`));
    expect(answers(text)).toEqual(methods.map((_, n) => `<${n}>`));
  });

  test("reading stops once enough requests wait, though every read ends within a body", async () => {
    const own = await serve({ modules: { gated } });
    const post = head("POST /", "Content-Length: 2");
    const client = await rawClient(own, `${post}a`);
    const { http1 } = await until(() => [...own.engine.traffic.connections].find((found) => found.http1));
    client.send(`b${post}a`.repeat(50_000));
    await until(() => http1.io.paused);
    expect(http1.queue.length).toBeLessThan(2000);
    client.socket.resetAndDestroy();
    openGate(own.words());
  });

  test("a server that is closing answers all that it has read", async () => {
    const own = await serve({ modules: { gated } });
    const client = await rawClient(own, head("POST /?1") + head("POST /?2") + head("POST /?3"));
    await until(() => own.engine.stats().requests === 1);
    const closing = own.engine.close();
    openGate(own.words());
    expect(await client.closed()).toMatch(/keep-alive.*<1>.*keep-alive.*<2>.*Connection: close.*<3>$/s);
    await closing;
  });
});

test("a handler's Date stands, and its Connection header unless the connection is to close", async () => {
  const lines = "Date: then\\nConnection: upgrade\\nKeep-Alive: timeout=1";
  const own = await serve({ modules: { sets: threaded(`session.set_resp_header2("${lines}");`) } });
  const client = await rawClient(own, head("GET /") + head("GET /", "Connection: close"));
  const start = "HTTP/1.1 200 OK\r\nDate: then\r\nContent-Length: 0\r\nConnection:";
  expect(await client.closed()).toBe(`${start} upgrade\r\n\r\n${start} close\r\n\r\n`);
});
