// req, res and the socket, against node:http's own.
import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { serve, until } from "../support/server.js";
import { appPath, ask, onBoth } from "./both.js";

const { heddle, ports } = await onBoth("server");

async function expectSame(run) {
  const [usual, ours] = await Promise.all(ports.map(run));
  expect(ours).toEqual(usual);
  return usual;
}

const seenUntil = (port, id, ...wanted) =>
  until(async () => {
    const events = JSON.parse((await ask(port, "/seen", { headers: { "x-of": id } })).body);
    return wanted.every((event) => events.includes(event)) && events;
  });

test.each([
  ["/", {}],
  [
    "/show/a%2Fb//c;d?e=f|g",
    { headers: { "X-A": ["1", "2"], "User-Agent": ["a", "b"], Cookie: ["a=1", "b=2"] } },
  ],
  ["/show", { method: "PUT", body: seededBytes(1, 2_000_000) }],
  ["/show", { body: ["a", "b"], trailers: { Sum: "1" } }],
  ["/show", { body: "abc", headers: { expect: "100-continue" } }],
  ["/head", {}],
  ["/head", { method: "HEAD" }],
  ["/bytes", {}],
  ["/text", {}],
  ["/encodings", {}],
  ["/trailers", {}],
  ["/empty", {}],
  ["/unchanged", {}],
  ["/patched", {}],
  ["/twice", {}],
  ["/destroyed", {}],
  ["/idle", {}],
  ["/timeout", {}],
])("%s (%#) is answered alike", (path, options) => expectSame((port) => ask(port, path, options)));

test("a response with no framing ends with its last byte, and one that is destroyed is cut", async () => {
  expect(await ask(heddle.port, "/unframed")).toMatchObject({ body: "until the end", complete: true });
  expect(await expectSame((port) => ask(port, "/cut"))).toMatchObject({ body: "half", complete: false });
});

test("HTTP/1.0 gets no chunks", async () => {
  const client = await rawClient(heddle, "GET /head HTTP/1.0\r\n\r\n");
  expect(await client.closed()).toMatch(/\r\n\r\nx$/);
});

describe("events come in the same order", () => {
  test.each([
    ["with no body", head("GET /", "X-Watch: a"), "a"],
    ["with a body that is read", `${head("POST /show", "X-Watch: b", "Content-Length: 1")}x`, "b"],
    ["with a body that is not", `${head("POST /", "X-Watch: c", "Content-Length: 1")}x`, "c"],
    ["when the app destroys the response", head("GET /destroyed", "X-Watch: d"), "d"],
    ["at a timeout", head("GET /timeout", "X-Watch: e"), "e"],
  ])("%s", (_, request, id) =>
    expectSame(async (port) => {
      await rawClient({ port }, request);
      return seenUntil(port, id, "req close", "res close");
    }),
  );

  test.each([
    ["during its upload", `${head("POST /silent", "X-Watch: f", "Content-Length: 9")}half`, "f"],
    ["while it waits", head("GET /silent", "X-Watch: g"), "g"],
  ])("when the client goes %s", (_, request, id) =>
    expectSame(async (port) => {
      const client = await rawClient({ port }, request);
      await seenUntil(port, id, "begun");
      client.socket.resetAndDestroy();
      return seenUntil(port, id, "req close", "res close");
    }),
  );

  test("when the app answers first and reads on", () =>
    expectSame(async (port) => {
      const client = await rawClient(
        { port },
        `${head("POST /reads-on", "X-Watch: h", "Content-Length: 8")}half`,
      );
      await client.received(/accepted/);
      client.send("rest");
      return seenUntil(port, "h", "read halfrest", "req close");
    }));
});

const MIB = 2 ** 20;

test("a client that does not read holds up its own response, and no other", async () => {
  const client = await rawClient(heddle);
  client.socket.pause().write(head("GET /endless", "X-Watch: i"));
  const written = async () => (await seenUntil(heddle.port, "i"))[0];
  const stalled = await until(async () => {
    const bytes = await written();
    return bytes > MIB && bytes === (await written()) && bytes;
  });
  expect(stalled).toBeLessThan(64 * MIB);
  client.socket.removeAllListeners("data").resume();
  await until(async () => (await written()) > stalled + 32 * MIB);
  client.socket.resetAndDestroy();
  await seenUntil(heddle.port, "i", "res close");
});

test("an app that does not read holds up its client's upload, and loses none of it", async () => {
  const body = Buffer.alloc(48 * MIB, "weft");
  const client = await rawClient(heddle, head("POST /held", `Content-Length: ${body.length}`));
  client.socket.write(body);
  for (let turn = 0; turn < 50; turn++) await heddle.fetch("/");
  expect(client.socket.writableLength).toBeGreaterThan(0);
  await until(async () => (await heddle.fetch("/release")).text === "true");
  await client.received(new RegExp(sha256(body)));
});

test("a listener that rejects costs one request, with its cause in the log", async () => {
  expect(await heddle.fetch("/rejects")).toMatchObject({
    status: 500,
    text: expect.not.stringContaining("secret"),
  });
  await heddle.logged(/a secret/);
  expect(heddle.pool().deaths).toBe(0);
});

test("over HTTP/2 the socket is encrypted, and a body with no length is still a body", async () => {
  const server = await serve({ modules: { app: appPath("server") }, threads: 1, protocol: "h2" });
  expect((await server.fetch("/socket")).text).toBe("true 2.0");
  const { headers, sum } = (await server.fetch("/show", { body: ["a", "b"].values() })).json();
  expect([sum, "transfer-encoding" in headers || "content-length" in headers]).toEqual([sha256("ab"), true]);
  expect((await server.fetch("/head")).text).toBe("x");
});

describe("ws", () => {
  const connect = (port, id, path = "/") =>
    new WebSocket(`ws://127.0.0.1:${port}${path}`, { headers: { "x-watch": id } });

  test("echoes on many sockets of one thread, and closes from either end", () =>
    expectSame((port) =>
      Promise.all(
        ["client", "server", "cut"].map(async (closer) => {
          const socket = connect(port, closer);
          await once(socket, "open");
          for (const message of [Buffer.from("é"), seededBytes(1, 3_000_000)]) {
            socket.send(message);
            expect(sha256((await once(socket, "message"))[0])).toBe(sha256(message));
          }
          if (closer === "client") socket.close(4001);
          else if (closer === "server") socket.send("bye");
          else socket.terminate();
          const [code] = await once(socket, "close");
          return seenUntil(port, closer, `close ${code}`);
        }),
      ),
    ));

  test("a refused handshake gets the app's answer", async () => {
    const refusal = async (port) => (await once(connect(port, "no", "/forbidden"), "error"))[0].message;
    expect(await expectSame(refusal)).toContain("401");
  });
});
