import { once } from "node:events";
import { connect as connectTcp } from "node:net";
import { connect } from "node:tls";
import { describe, expect, onTestFinished, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { example, onLoop, openGate, PROTOCOLS, serve, serveForAll, until } from "../support/server.js";
import { GATED, handler, http2Client, MiB, states, times } from "./stress.js";

const POST = { ":method": "POST" };
const modules = {
  hello: example("mthello"),
  echo: example("mtaltreadwrite"),
  gated: handler(GATED),
  /** Word 3 counts bodies that ended cleanly, and word 4 those that were cut. */
  read: handler(`
    if (query) session.end_resp();
    try { session.read_req_bytes(); Atomics.add(words, 3, 1); } catch { Atomics.add(words, 4, 1); }`),
  refuse: handler("return Number(query);"),
};

/** A TLS client that speaks only what the test writes, and never closes. */
async function tlsClient({ port, ca }, ALPNProtocols?: string[], options = {}) {
  const socket = connect({
    port,
    ca,
    host: "127.0.0.1",
    ALPNProtocols,
    allowHalfOpen: true,
    ...options,
  } as any);
  onTestFinished(() => void socket.destroy());
  const client = { socket, text: "" };
  socket.on("error", () => {}).on("data", (bytes) => (client.text += bytes.toString("latin1")));
  await once(socket, "secureConnect");
  return client;
}

function frame(type: number, flags: number, stream: number, payload = Buffer.alloc(0)) {
  const header = Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, stream]);
  return Buffer.concat([header, payload]);
}
const PREFACE = Buffer.concat([Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), frame(4, 0, 0)]);
/** HEADERS for a POST on stream 1, from HPACK's static table. */
const postFrame = (path: string) =>
  frame(1, 4, 1, Buffer.from([0x83, 0x87, 1, 1, 0x78, 4, path.length, ...Buffer.from(path)]));

describe("a TLS listener", async () => {
  const server = await serveForAll({ modules, protocol: "h2", limits: { maxReqBody: "4MiB" } });
  const outcomes = () => [...server.words().subarray(3, 5)];

  test.each([
    [["h2", "http/1.1"], "h2"],
    [["http/1.1"], "http/1.1"],
    [undefined, false],
  ])("answers the offer %j with %j", async (offer, chosen) => {
    const client = await tlsClient(server, offer);
    expect(client.socket.alpnProtocol).toBe(chosen);
    if (chosen === "h2") return;
    client.socket.end(head("GET /hello", "Connection: close"));
    await until(() => client.text.endsWith("Hello, world\n"));
  });

  test("drops plain HTTP and broken HTTP/2, and goes on", async () => {
    expect(await (await rawClient(server, head("GET /hello"))).closed()).not.toContain("Hello");
    const { socket } = await tlsClient(server, ["h2"]);
    socket.write(seededBytes(1, 1000));
    await until(() => socket.readableEnded || socket.destroyed);
    expect((await server.fetch("/hello")).status).toBe(200);
  });

  test("keeps many streams of one connection apart", async () => {
    const { send } = await http2Client(server, { maxSessionMemory: 100 });
    const echoes = times(40, async (index) => {
      const body = seededBytes(index, 1 + index * 20_011);
      const { stream, done } = send("/echo", POST);
      stream.end(body);
      return sha256(Buffer.from((await done).text, "latin1")) === sha256(body);
    });
    expect(await Promise.all(echoes)).toEqual(times(40, () => true));
  });

  test("cancels only the request of a stream that is reset", async () => {
    const { send } = await http2Client(server);
    const [first, second, third, fourth] = times(4, () => send("/gated"));
    await until(() => server.words()[1] === 2 && server.pool().queued === 2);
    third.cancel();
    first.cancel();
    await until(() => server.engine.stats().sessions === 2);
    openGate(server.words());
    for (const { done } of [second, fourth])
      expect(await done).toEqual({ status: 200, text: "through", reset: false });
    expect(server.words()[1]).toBe(3);
  });

  test.each([
    ["a reset", (socket) => socket.write(frame(3, 0, 1, Buffer.from([0, 0, 0, 8])))],
    ["a reset that says NO_ERROR", (socket) => socket.write(frame(3, 0, 1, Buffer.alloc(4)))],
    ["the connection's end", (socket) => socket.end()],
    ["the connection's loss", (socket) => socket.destroy()],
  ])("never takes an HTTP/2 body that is cut by %s for a whole one", async (_, cut) => {
    const [whole, cuts] = outcomes();
    const { socket } = await tlsClient(server, ["h2"]);
    socket.write(Buffer.concat([PREFACE, postFrame("/read"), frame(0, 0, 1, Buffer.from("part"))]));
    await until(() => states(server).includes("reading"));
    cut(socket);
    await server.idle();
    expect(outcomes()).toEqual([whole, cuts + 1]);
  });

  test("nor one that the server stopped because the response had ended", async () => {
    const [whole, cuts] = outcomes();
    const { socket } = await tlsClient(server, ["h2"]);
    socket.write(Buffer.concat([PREFACE, postFrame("/read?early"), frame(0, 0, 1, Buffer.from("part"))]));
    await until(() => `${outcomes()}` !== `${[whole, cuts]}`);
    expect(outcomes()).toEqual([whole, cuts + 1]);
  });

  test.each([
    [403, "/refuse?403", {}],
    [204, "/refuse?204", {}],
    [413, "/echo", { "content-length": 100 * MiB }],
  ])("answers %d to an HTTP/2 upload, and then tells the client to stop", async (status, path, headers) => {
    const { send } = await http2Client(server);
    const { stream, done } = send(path, { ...POST, ...headers });
    stream.write("part");
    await until(() => stream.closed, 5000);
    stream.destroy();
    expect(await done).toMatchObject({ status, reset: false });
    await server.idle();
    expect((await send("/hello").done).status).toBe(200);
  });

  test("sends 100 Continue over HTTP/2", async () => {
    const { send } = await http2Client(server);
    const { stream, done } = send("/echo", { ...POST, expect: "100-continue" });
    await once(stream, "continue");
    stream.end("body");
    expect((await done).text).toBe("body");
  });
});

test("an upload over TLS that comes while the response before it is still being sent arrives whole", async () => {
  const big = onLoop(`session.append_resp_body(new Uint8Array(${24 * MiB})); session.end_resp();`);
  const server = await serve({ modules: { big, sum: example("mtsha256") }, protocol: "h2" });
  const client = await tlsClient(server, ["http/1.1"]);
  client.socket.pause().write(head("GET /big"));
  await until(() => [...server.engine.traffic.connections][0]?.socket.writableNeedDrain);
  const body = seededBytes("upload", 300_000);
  const post = head("POST /sum", `Content-Length: ${body.length}`, "Connection: close");
  client.socket.write(Buffer.concat([Buffer.from(post), body]));
  await until(() => [...server.engine.traffic.connections][0].http1.queue[1]?.body.wantsPause);
  await once(client.socket.resume(), "end");
  expect(client.text.slice(-1000).replaceAll("\0", "")).toMatch(new RegExp(`200 OK.*${sha256(body)}`, "s"));
});

describe("idle TLS connections", async () => {
  const server = await serveForAll({
    modules: { nap: handler(`if (query) session.end_resp(); session.sleep(700); say("woke");`) },
    protocol: "h2",
    limits: { clientTimeout: 400, keepAliveTimeout: 200 },
  });
  const connections = (count: number) => until(() => server.engine.stats().connections === count, 5000);

  test("one that never shakes hands is dropped", async () => {
    expect(await (await rawClient(server)).closed()).toBe("");
  });

  test.each([
    ["says nothing", Buffer.alloc(0)],
    ["sends no request", PREFACE],
    ["never ends a head", Buffer.concat([PREFACE, frame(1, 0, 1, Buffer.from([0x82]))])],
  ])("an HTTP/2 client that %s, and ignores GOAWAY, is dropped", async (_, bytes) => {
    (await tlsClient(server, ["h2"])).socket.write(bytes);
    await connections(1);
    await connections(0);
  });

  test.each([
    ["/", "woke"],
    ["/?early", ""],
  ])("an HTTP/2 connection outlasts a slow handler, and is then closed: %s", async (path, text) => {
    const { send } = await http2Client(server);
    expect(await send(path).done).toEqual({ status: 200, text, reset: false });
    await connections(0);
  });
});

describe("closing the server", () => {
  test("lets HTTP/2 streams finish, and does not wait for a client that never closes", async () => {
    const server = await serve({ modules, protocol: "h2", limits: { shutdownTimeout: "10m" } });
    (await tlsClient(server, ["h2"])).socket.write(PREFACE);
    const { send, session } = await http2Client(server);
    const { done } = send("/gated");
    const words = server.words();
    await until(() => words[1] === 1);
    let closed = false;
    server.engine.close().then(() => (closed = true));
    await once(session, "goaway");
    openGate(words);
    expect((await done).text).toBe("through");
    await until(() => closed);
  });

  test.each(["http/1.1", "h2"])(
    "for a reload serves a %s client that was still shaking hands",
    async (alpn) => {
      const server = await serve({ modules, protocol: "h2" });
      const socket = connectTcp(server.port, "127.0.0.1");
      await once(socket, "connect");
      // Connections are accepted in order, so this one's answer shows that the first was.
      const probe = await tlsClient(server);
      probe.socket.end(head("GET /hello", "Connection: close"));
      await until(() => probe.socket.closed && server.engine.stats().connections === 0);
      const closing = server.engine.close({ idleGrace: 10_000 });
      await new Promise((resolve) => setTimeout(resolve, 200));
      const client = await tlsClient(server, [alpn], { socket });
      await new Promise((resolve) => setTimeout(resolve, 50));
      client.socket.write(
        alpn === "h2" ? Buffer.concat([PREFACE, postFrame("/hello"), frame(0, 1, 1)]) : head("GET /hello"),
      );
      await until(() => client.text.includes("Hello, world"), 5000);
      client.socket.destroy();
      await closing;
    },
  );
});

test("a reload's grace for one more request starts at the end of a long response", async () => {
  const long = handler(`say("begun"); session.flush(); ${GATED}`);
  const server = await serve({ modules: { long, hello: modules.hello } });
  const words = server.words();
  const client = await rawClient(server, head("GET /long"));
  await client.received(/keep-alive.*begun/s);
  const closing = server.engine.close({ idleGrace: 1000 });
  await new Promise((resolve) => setTimeout(resolve, 1100));
  openGate(words);
  await client.received(/through\r\n0\r\n\r\n/);
  client.send(head("GET /hello"));
  expect(await client.closed()).toMatch(/Connection: close.*Hello, world/s);
  await closing;
});

describe("trustProxy", () => {
  const say = "session.append_resp_body(session.get_client_ip()); session.end_resp();";
  const modules = { thread: handler(say), loop: onLoop(say) };
  async function ipOf(server, forwarded?: string | string[]) {
    const headers = forwarded ? { "x-forwarded-for": forwarded } : {};
    const [inThread, onTheLoop] = await Promise.all(
      ["/thread", "/loop"].map((path) => server.fetch(path, { headers })),
    );
    expect(inThread.text).toBe(onTheLoop.text);
    return inThread.text;
  }

  test.each([[[]], [["10.0.0.0/8"]]])(
    "%j ignores the headers of a peer that it does not name",
    async (trustProxy) => {
      expect(await ipOf(await serve({ modules, trustProxy }), "203.0.113.7")).toBe("127.0.0.1");
    },
  );

  test.each(PROTOCOLS)("gives the nearest address that is not a trusted proxy's (%s)", async (protocol) => {
    const server = await serve({ modules, protocol, trustProxy: ["loopback", "10.0.0.0/8"] });
    expect(await ipOf(server, "203.0.113.7")).toBe("203.0.113.7");
    expect(await ipOf(server)).toBe("127.0.0.1");
    expect(await ipOf(server, "192.0.2.1, 203.0.113.7, 10.1.1.1")).toBe("203.0.113.7");
    expect(await ipOf(server, ["192.0.2.1", "2001:db8::1"])).toBe("2001:db8::1");
    expect(await ipOf(server, "::ffff:203.0.113.7")).toBe("203.0.113.7");
    expect(await ipOf(server, "203.0.113.7:51234")).toBe("203.0.113.7");
    expect(await ipOf(server, "[2001:db8::1]:443, 10.1.1.1:80")).toBe("2001:db8::1");
    expect(await ipOf(server, "<script>")).toBe("127.0.0.1");
  });
});
