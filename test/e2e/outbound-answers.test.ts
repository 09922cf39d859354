// What upstream servers send to session.fetch, byte for byte.
import { once } from "node:events";
import { createServer } from "node:net";
import * as zlib from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { seededBytes } from "../support/random.js";
import { serveForAll, threaded } from "../support/server.js";

const bytes = (...parts) =>
  Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part, "latin1") : part)));
const whole = (head, body) => bytes(`HTTP/1.1 ${head}\r\nContent-Length: ${body.length}\r\n\r\n`, body);
const coded = (coding, body) => whole(`200 OK\r\nContent-Encoding: ${coding}`, body);
const OK = whole("200 OK", "ok");
const CHUNKED = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
const { gzipSync: gzip, brotliCompressSync: br, zstdCompressSync: zstd } = zlib;

let respond = (_socket, _count) => {};
const sockets = new Set();
const upstream = createServer((socket) => {
  let count = 0;
  sockets.add(socket.on("error", () => {}).on("data", () => respond(socket, ++count)));
}).listen(0, "127.0.0.1");
await once(upstream, "listening");
afterAll(() => {
  for (const socket of sockets) socket.destroy();
  upstream.close();
});

const caller = threaded(`try {
  const answer = session.fetch("http://127.0.0.1:${upstream.address().port}/", { method: session.get_req_method() });
  session.append_resp_body(answer.status + " " + answer.text());
} catch (error) {
  session.append_resp_body(error.code + " " + error.message);
}`);
const server = await serveForAll({ modules: { caller }, threads: 1 });
const call = async (method = "GET") => (await server.fetch("/", { method })).text;
const callFor = (answer, how = "write") => {
  respond = (socket) => socket[how](answer);
  return call();
};

test.each([
  ["an unasked 100", bytes("HTTP/1.1 100 Continue\r\n\r\n", OK), "200 ok"],
  ["102 and 103", bytes("HTTP/1.1 102 P\r\n\r\nHTTP/1.1 103 E\r\nLink: </a>\r\n\r\n", OK), "200 ok"],
  ["a 204 with a length", "HTTP/1.1 204 No Content\r\nContent-Length: 5\r\n\r\n", "204 "],
  ["a 204 with a body", whole("204 No Content", "stray"), "204 "],
  ["a chunked 304", "HTTP/1.1 304 Not Modified\r\nTransfer-Encoding: chunked\r\n\r\n", "304 "],
  ["no reason phrase", whole("200", "ok"), "200 ok"],
  ["bytes after the answer", bytes(OK, "stray"), "200 ok"],
  ["a head of 100 KB", whole(`200 OK\r\nLink: ${"a".repeat(100_000)}`, "ok"), "200 ok"],
  ["chunk extensions and trailers", `${CHUNKED}2;a=b\r\nok\r\n0\r\nSum: 1\r\n\r\n`, "200 ok"],
  ["deflate", coded("deflate", zlib.deflateSync("ok")), "200 ok"],
  ["deflate with no wrapper", coded("deflate", zlib.deflateRawSync("ok")), "200 ok"],
  ["two gzip members", coded("GZIP", bytes(gzip("o"), gzip("k"))), "200 ok"],
  ["two codings", coded("gzip, identity, br", br(gzip("ok"))), "200 ok"],
  ["codings on two lines", coded("gzip\r\nContent-Encoding: br", br(gzip("ok"))), "200 ok"],
])("%s is read, and the next call is not disturbed", async (_, answer, expected) => {
  expect(await callFor(answer)).toBe(expected);
  expect(await callFor(whole("201 Created", "next"))).toBe("201 next");
});

test("a body can end with its connection", async () => {
  expect(await callFor("HTTP/1.0 200 OK\r\n\r\nok", "end")).toBe("200 ok");
});

test.each([
  ["HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n", "another protocol"],
  [whole("200 OK\r\nContent-Length: 3", "ok"), "Content-Length"],
  ["HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", "Transfer-Encoding, gzip"],
  [`${CHUNKED}2\r\nok\r\n`, "broke off"],
  [`${CHUNKED}2\r\nok\r\nzz\r\n`, "chunk size"],
  ["SSH-2.0-OpenSSH\r\n", "Expected HTTP/"],
  [coded("compress", "x"), "compress, is unknown"],
  [coded("gzip", gzip("ok").subarray(0, 12)), "unexpected end"],
])("%s is refused by name", async (answer, cause) => {
  expect(await callFor(answer, "end")).toMatch(new RegExp(`^HEDDLE_FETCH_FAILED .*${cause}`));
});

test.runIf(zstd)("zstd is read whole or refused", async () => {
  const text = seededBytes(1, 200_000).toString("hex") + "a".repeat(300_000);
  expect(await callFor(coded("zstd", bytes(zstd(text), zstd("!"))))).toBe(`200 ${text}!`);
  expect(await callFor(coded("zstd", zstd(text).subarray(0, 150_000)))).toContain("cut short");
});

test("a kept connection that turns out closed is replaced, for a method that may be repeated", async () => {
  respond = (socket, count) => (count === 1 ? socket.write(OK) : socket.destroy());
  expect([await call(), await call()]).toEqual(["200 ok", "200 ok"]);
  expect(await call("POST")).toMatch(/^HEDDLE_FETCH_FAILED/);
});
