// Random chains of awkward filters. Each shifts a byte by its place in the stream, so that any byte that is
// lost, repeated or out of order spoils the rest.
import { Readable, Transform } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { seededBytes, seededRandom, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { openGate, serve, until } from "../support/server.js";
import { hooksOf, inline, KINDS, rig, scripted, scriptHeaders, scriptLines } from "./rig.js";

const MIB = 1024 * 1024;
const POINTS = ["RECV_REQ_BODY", "RECV_RESP_BODY", "SEND_RESP_BODY"];
const SEEDS = Array.from({ length: Number(process.env.HEDDLE_SEEDS ?? 20) }, (_, seed) => seed);

function shifted(bytes: Uint8Array, key: number, position = 0) {
  const result = Buffer.from(bytes);
  if (key !== 0)
    for (let i = 0; i < result.length; i++) result[i] = (result[i] ^ key) + ((position + i) % 251);
  return result;
}

const sizeFrom = (random) => 1 + random([20, 3000, 70_000, 300_000][random(4)]);

/** Holds nothing, and moves only part of what it could. */
function picky(random, key, isInput) {
  let position = 0;
  return (param) => {
    // To return nothing at the end, holding nothing, would be to finish.
    if (random(6) === 0 && !(param.flag_in & lsi.LSI_CBFI_EOF)) return 0;
    const part = param.ptr1.subarray(0, sizeFrom(random));
    const count = isInput
      ? param.stream_read_next(part)
      : param.stream_write_next(shifted(part, key, position));
    if (isInput && count > 0) part.set(shifted(part.subarray(0, count), key, position));
    position += count;
    return count;
  };
}

/** Holds data, gives it up in pieces of its own choosing, and stalls. */
function hoarding(random, key, isInput) {
  let held = Buffer.alloc(0);
  let position = 0;
  const hold = (bytes) => {
    held = Buffer.concat([held, shifted(bytes, key, position)]);
    position += bytes.length;
    return bytes.length;
  };
  return (param) => {
    const offered = param.ptr1.subarray(0, held.length < 100_000 ? sizeFrom(random) : 0);
    const taken = hold(isInput ? offered.subarray(0, param.stream_read_next(offered)) : offered);
    const piece = held.subarray(
      0,
      random(4) === 0 ? 0 : Math.min(sizeFrom(random), isInput ? param.len1 : Infinity),
    );
    if (isInput) param.ptr1.set(piece);
    const given = isInput ? piece.length : param.stream_write_next(piece);
    held = held.subarray(given);
    if (held.length > 0) param.flag_out |= lsi.LSI_CBFO_BUFFERED;
    return isInput ? given : taken;
  };
}

/** A Transform that answers at once, or later. */
function streaming(random, key) {
  let position = 0;
  const transform = (chunk, _, done) => {
    const output = shifted(chunk, key, position);
    position += chunk.length;
    [(next) => next(), process.nextTick, setImmediate, setTimeout][random(4)](() => done(null, output));
  };
  return lsi.transformFilter(() => new Transform({ highWaterMark: sizeFrom(random), transform }));
}

const randomFilter = (random, key, isInput) => [picky, hoarding, streaming][random(3)](random, key, isInput);

function upload(random, bytes: Buffer) {
  return Readable.from(
    (async function* () {
      for (let at = 0, size = 0; at < bytes.length; at += size) {
        size = sizeFrom(random);
        yield bytes.subarray(at, at + size);
        if (random(5) === 0) await delay(random(4));
      }
    })(),
  );
}

async function download(random, body) {
  const pieces: Buffer[] = [];
  for await (const piece of body) {
    pieces.push(piece);
    if (random(10) === 0) await delay(random(5));
  }
  return Buffer.concat(pieces);
}

async function echoInPieces(session, { arg: sizes, pause }) {
  for (let i = 0; !session.is_req_body_finished(); i++) {
    const buf = new Uint8Array(sizes[i % sizes.length]);
    const count = session.read_req_body(buf);
    if (count < 0) return 500;
    session.append_resp_body(buf.subarray(0, count));
    if (count % 3 === 1) session.flush();
    if (count === 0) await pause();
  }
  return 0;
}

const sizesFrom = (random) => [50_000, ...Array.from({ length: 5 }, () => sizeFrom(random))];

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind, { protocol: kind === "thread" ? "http/1.1" : "h2" });

  test.each(SEEDS)("random chain %d gives exact bytes", async (seed) => {
    const random = seededRandom(seed);
    const sent = seededBytes(seed, 1 + random([100, 100_000, 1_500_000][random(3)]));
    const plan: any = { x: {}, y: {}, z: {} };
    let expected = sent;
    for (const point of POINTS) {
      for (const hooks of Object.values<any>(plan).filter(() => random(3) > 0)) {
        const key = 1 + random(255);
        hooks[point] = randomFilter(random, key, point === "RECV_REQ_BODY");
        expected = shifted(expected, key);
      }
    }
    if (random(3) === 0) plan.a = { RECV_RESP_HEADER: () => delay(2), SEND_RESP_HEADER: () => delay(2) };
    if (random(5) === 0) plan.b = { URI_MAP: ({ session }) => session.set_resp_wait_full_body() };
    server.plan(plan);
    const response = await server.start(echoInPieces, {
      method: "POST",
      body: upload(random, sent),
      arg: sizesFrom(random),
    });
    const received = await download(random, response.body);
    expect([received.length, sha256(received)]).toEqual([expected.length, sha256(expected)]);
  });
});

test.each(SEEDS.slice(0, SEEDS.length / 4))("random L4 chain %d gives exact bytes", async (seed) => {
  const random = seededRandom(seed);
  const module = () =>
    inline({
      serverhook: hooksOf({
        L4_RECVING: randomFilter(random, 0, true),
        L4_SENDING: randomFilter(random, 0, false),
      }),
    });
  const server = await serve({
    modules: { one: module(), two: module(), three: module(), script: scripted("loop") },
  });
  const sent = seededBytes(seed, 1 + random(1_500_000));
  const headers = scriptHeaders(echoInPieces, sizesFrom(random));
  const response = await server.open("/", { method: "POST", body: upload(random, sent), headers });
  expect(sha256(await download(random, response.body))).toBe(sha256(sent));
});

/** Waits until a count has stopped growing, and gives it. A stall that is too short only makes a bound easier. */
async function plateau(count: () => number) {
  await until(() => count() > 0);
  for (let before = -1; before !== count(); await delay(150)) before = count();
  return count();
}

describe.each(KINDS)("backpressure, with a %s handler", async (kind) => {
  const server = await rig(kind, { limits: { respSpool: 0 } });
  const chain = (random, point) => [0, 1, 2].map(() => randomFilter(random, 0, point === "RECV_REQ_BODY"));

  test.each([1, 2])("a client that does not read stops the handler behind random chain %d", async (seed) => {
    const random = seededRandom(seed);
    const [first, second] = POINTS.slice(1).map((point) => chain(random, point));
    const [x, y, z] = first.map((RECV_RESP_BODY, i) => ({ RECV_RESP_BODY, SEND_RESP_BODY: second[i] }));
    server.plan({ x, y, z });
    const flood = async (session, { words, pause }) => {
      while (words[1] < 256 * 1024 * 1024 && !session.is_resp_handler_aborted()) {
        if (session.is_resp_buffer_available())
          Atomics.add(words, 1, session.append_resp_body(new Uint8Array(65536)));
        else await pause();
      }
    };
    const client = await rawClient(server, head("GET /dynamic", ...scriptLines(flood)));
    client.socket.pause();
    const produced = await plateau(() => server.words()[1]);
    const [{ socket }] = [...server.engine.traffic.connections].filter(
      ({ exchanges }) => exchanges.length > 0,
    );
    const inKernel = socket.bytesWritten - socket.writableLength;
    client.socket.destroy();
    expect(produced - inKernel).toBeLessThan(6 * MIB);
  });

  test.each([1, 2])("a handler that does not read stops the client behind random chain %d", async (seed) => {
    const [x, y, z] = chain(seededRandom(seed), "RECV_REQ_BODY").map((RECV_REQ_BODY) => ({ RECV_REQ_BODY }));
    server.plan({ x, y, z });
    const lines = scriptLines((session, tools) => session.flush() || tools.gate());
    const client = await rawClient(server, head("POST /dynamic", `Content-Length: ${64 * MIB}`, ...lines));
    await client.received(/200/);
    client.socket.write(Buffer.alloc(64 * MIB));
    const [{ socket }] = [...server.engine.traffic.connections].filter(
      ({ exchanges }) => exchanges.length > 0,
    );
    const taken = await plateau(() => socket.bytesRead);
    client.socket.destroy();
    openGate(server.words());
    expect(taken).toBeLessThan(4 * MIB);
  });
});
