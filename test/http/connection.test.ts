// The HTTP/1 connection and writer alone, over a stand-in stream.
import { Duplex } from "node:stream";
import { setImmediate as turn } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { Http1Connection } from "../../dist/core/http/http1-connection.js";
import { framedLines, frameWhole, framingOf, sendsBody } from "../../dist/session/http1-response.js";
import { ResponseHead } from "../../dist/session/response-head.js";
import { head } from "../support/raw.js";

const UPGRADE = ["Connection: upgrade", "Upgrade: x"];

function responseHead(fields = {}, ...lines: string[]) {
  return Object.assign(new ResponseHead(4096), { lines: ["Date", "d", ...lines], ...fields });
}

function connect() {
  const peer = { text: "", begun: [] as any[], closed: 0, failed: [] as number[] };
  const stream = new Duplex({
    read() {},
    write(bytes, _, done) {
      peer.text += bytes.toString("latin1");
      done();
    },
  });
  onTestFinished(() => void stream.destroy());
  const host: any = {
    socket: stream,
    stream,
    limits: { maxHeaderSize: 1024, maxHeadersCount: 20, clientTimeout: 60_000, keepAliveTimeout: 5000 },
    isDraining: false,
    begin(transport) {
      transport.attach({ close: () => peer.closed++, fail: (status) => peer.failed.push(status) });
      peer.begun.push(transport);
    },
    noteRefusal() {},
    closeOnceSent: () => stream.end(),
    destroy: () => stream.destroy(),
  };
  new Http1Connection(host);
  const send = (text: string | null) => {
    stream.push(text, "latin1");
    return turn();
  };
  return Object.assign(peer, { host, stream, send, bodies: () => peer.text.match(/<.*?>/g) });
}

function answer(transport, body: string, framing = transport.framing) {
  const text = frameWhole(responseHead(), body.length, framing) as string;
  const lent = Buffer.from(`..${text}${body}..`);
  transport.sendFramed(lent, 2, text.length, body.length);
  lent.fill(0);
  return turn();
}

function collect(transport) {
  const got = { text: "", ended: false };
  transport.readBody({ receive: (piece) => (got.text += piece), receiveEnd: () => (got.ended = true) });
  return got;
}

test("responses leave in order, and owners are closed only after the call that ended them", async () => {
  const peer = connect();
  await peer.send(head("GET /1") + head("GET /2"));
  await answer(peer.begun[1], "<2>");
  const sent = answer(peer.begun[0], "<1>");
  expect(peer.closed).toBe(0);
  await sent;
  expect([peer.bodies(), peer.closed]).toEqual([["<1>", "<2>"], 2]);
});

test("a response that was framed before a drain began says close, and its body is left alone", async () => {
  const peer = connect();
  await peer.send(head("GET /"));
  const { framing } = peer.begun[0];
  peer.host.isDraining = true;
  const body = "\nConnection: keep-alive\r\n";
  await answer(peer.begun[0], body, framing);
  expect(peer.text).toBe(
    `HTTP/1.1 200 OK\r\nDate: d\r\nContent-Length: 25\r\nConnection: close\r\n\r\n${body}`,
  );
  expect(peer.stream.writableEnded).toBe(true);
});

test("a pipeline that never runs empty is still told to close", async () => {
  const peer = connect();
  await peer.send(head("GET /1"));
  peer.host.isDraining = true;
  await peer.send(head("GET /2") + head("GET /3"));
  for (const transport of peer.begun) await answer(transport, "<>");
  expect(peer.text.match(/Connection: \S+/g)).toEqual(["Connection: keep-alive", "Connection: close"]);
});

test("whole requests are answered after the input has ended, and a cut one behind them is refused", async () => {
  const peer = connect();
  await peer.send(`${head("GET /").repeat(40)}${head("POST /", "Content-Length: 2")}a`);
  await peer.send(null);
  for (let index = 0; index < 40; index++) await answer(peer.begun[index], "<>");
  expect(peer.text.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual([...Array(40).fill("200"), "400"]);
  expect([peer.begun.length, peer.stream.writableEnded]).toEqual([40, true]);
});

test("a body that turns bad fails its owner, and never ends", async () => {
  const peer = connect();
  await peer.send(`${head("POST /", "Transfer-Encoding: chunked")}1\r\na\r\n`);
  const body = collect(peer.begun[0]);
  await peer.send("x\r\n");
  expect([body, peer.failed]).toEqual([{ text: "a", ended: false }, [400]]);
});

describe("an upgrade", () => {
  const input = head("GET /", ...UPGRADE) + head("GET /next");

  test("that is ignored leaves what follows to be HTTP", async () => {
    const peer = connect();
    await peer.send(input);
    expect(peer.begun.map(({ framing }) => framing)).toEqual([0]);
    peer.begun[0].sendWhole(responseHead({}, "Content-Length", "0"), "");
    await turn();
    expect(peer.begun[1].request.target).toBe("/next");
  });

  test("that is granted makes both bodies the connection", async () => {
    const peer = connect();
    await peer.send(input);
    const [transport] = peer.begun;
    transport.writeHead(responseHead({ status: 101 }, "Upgrade", "x"), true);
    transport.write([Buffer.from("raw")], false, () => {});
    const body = collect(transport);
    await peer.send("more");
    await peer.send(null);
    expect(body).toEqual({ text: `${head("GET /next")}more`, ended: true });
    transport.write([], true, () => {});
    await turn();
    expect(peer.text).toBe(
      "HTTP/1.1 101 Switching Protocols\r\nDate: d\r\nUpgrade: x\r\nConnection: Upgrade\r\n\r\nraw",
    );
    expect([peer.begun.length, peer.closed, peer.stream.writableEnded]).toEqual([1, 1, true]);
  });

  test("waits for the responses before it, and is not offered with a body", async () => {
    const peer = connect();
    await peer.send(`${head("GET /")}${head("POST /", ...UPGRADE, "Content-Length: 1")}a${input}`);
    await answer(peer.begun[0], "");
    expect(peer.begun.map(({ canUpgrade }) => canUpgrade)).toEqual([false, false]);
    await answer(peer.begun[1], "");
    expect(peer.begun[2].canUpgrade).toBe(true);
  });

  test("is no hand-off once the parser has gone past the request", async () => {
    const peer = connect();
    await peer.send(`${head("GET /")}GET /ne`);
    expect(peer.begun[0].handOff()).toBeUndefined();
  });
});

describe("frameWhole", () => {
  const [GET, HEAD] = [false, true].map((headOnly) => framingOf(true, headOnly, 5999));
  const ending = "Connection: keep-alive\r\nKeep-Alive: timeout=5\r\n\r\n";

  test("adds the framing, and drops what is the engine's to say", () => {
    const own = responseHead(
      { status: 299, reason: "Fine" },
      "Transfer-Encoding",
      "chunked",
      "keep-alive",
      "1",
    );
    const text = frameWhole(own, 3, GET) as string;
    expect(text).toBe(`HTTP/1.1 299 Fine\r\nDate: d\r\nContent-Length: 3\r\n${ending}`);
    expect(framedLines(text)).toEqual(["Date", "d", "Content-Length", "3"]);
  });

  test("gives HEAD the length that GET would have, if that is known", () => {
    const lengths = [
      frameWhole(responseHead(), 3, HEAD),
      frameWhole(responseHead({}, "Content-Length", "9"), 0, HEAD),
      frameWhole(responseHead(), 0, HEAD),
    ].map((text) => /Length: (\d)/.exec(text as string)?.[1]);
    expect([lengths, sendsBody(HEAD), sendsBody(GET)]).toEqual([["3", "9", undefined], false, true]);
  });

  test.each([
    ...[101, 204, 205, 304].map((status) => responseHead({ status })),
    responseHead({ trailers: ["A", "b"] }),
    responseHead({}, "Trailer", "A"),
    responseHead({}, "Connection", "close"),
    responseHead({}, "Content-Length", "4"),
  ])("leaves to the loop what needs more thought: case %#", (own) => {
    expect(frameWhole(own, 3, GET)).toBeUndefined();
  });
});
