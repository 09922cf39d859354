import { describe, expect, test } from "vitest";
import { RequestParser } from "../../dist/core/http/request-parser.js";
import { RequestHead } from "../../dist/session/request-head.js";
import { everyByte, parse } from "./parse.js";

const head = (line: string, ...headers: string[]) => [line, ...headers, "", ""].join("\r\n");
const get = (...headers: string[]) => head("GET / HTTP/1.1", "Host: a", ...headers);
const chunked = (body: string) => head("POST / HTTP/1.1", "Host: a", "Transfer-Encoding: chunked") + body;
const [KEEP_ALIVE, CONTINUE, UPGRADE] = [1, 2, 4];

test("a request's parts", () => {
  const text = `${head("PUT /a?b HTTP/1.1", "Host:a", "X-A: \t1 \xa0 ", "content-length: 3")}abc`;
  expect(parse(text).requests).toEqual([
    {
      method: "PUT",
      target: "/a?b",
      httpVersion: "1.1",
      headers: ["Host", "a", "X-A", "1 \xa0", "content-length", "3"],
      length: 3,
      asks: KEEP_ALIVE,
      body: "abc",
      trailers: [],
      end: text.length,
    },
  ]);
});

test.each([
  [get("Connection: x , CLOSE\t"), 0],
  [get("Connection: keep-alive", "Connection: close"), 0],
  [get("Connection: closed"), KEEP_ALIVE],
  [get("Expect: 100-Continue"), KEEP_ALIVE | CONTINUE],
  [get("Connection: keep-alive, Upgrade", "Upgrade: websocket"), KEEP_ALIVE | UPGRADE],
  [get("Upgrade: websocket"), KEEP_ALIVE],
  [head("GET / HTTP/1.0"), 0],
  [
    head("GET / HTTP/1.0", "Connection: keep-alive, upgrade", "Upgrade: a", "Expect: 100-continue"),
    KEEP_ALIVE,
  ],
])("what %j asks of the connection", (text, asks) => expect(parse(text).requests[0].asks).toBe(asks));

test.each([
  [head("GET http://b.test:81/x HTTP/1.1", "X: y", "host: a"), ["X", "y", "host", "b.test:81"]],
  [head("GET http://b.test?x HTTP/1.0"), ["Host", "b.test"]],
])("a target's authority is the Host: %j", (text, headers) => {
  expect(parse(text).requests[0].headers).toEqual(headers);
});

test.each([
  ...["a b", "a/b", "a?b", "a#b", "u@a", "a:b", "a:65536", "a:1:2", ":80", "[a]", "[::1", "a%2", "\xe9"].map(
    (host) => head("GET / HTTP/1.1", `Host: ${host}`),
  ),
  ...["a", "http:/a", "http://", "http:///a", "http://a:x/", "http://a#b/", "/\xc3\xa9", "/\t"].map(
    (target) => head(`GET ${target} HTTP/1.1`, "Host: a"),
  ),
  ...["", "+1", "1,1", "1 1", "0x1", "1\t"].map((length) => get(`Content-Length: ${length}`)),
  ...["gzip", "chunked, gzip", "chunked, chunked", "chunked;q=1", "xchunked"].map((coding) =>
    get("Connection: upgrade", "Upgrade: h2c", `Transfer-Encoding: ${coding}`),
  ),
  ...["", " 1", "1 ", "-1", "0x1", "1;", "1;a=", '1;a="b\n"', "1\n", "20000000000000"].map((size) =>
    chunked(`${size}\r\na\r\n0\r\n\r\n`),
  ),
  get("Content-Length: 1", "Content-Length: 1"),
  get("Transfer-Encoding: chunked", "Content-Length: 0"),
  chunked("1\r\nab\r\n"),
  chunked("1\r\na\n0\r\n\r\n"),
  chunked("0\r\nContent-Length: 1\r\n\r\n"),
  chunked("0\r\n\n"),
  "get / HTTP/1.1\r\n",
  "GET / HTTP/1.1\nHost: a\n\n",
])("%j gets 400", (text) => {
  const { requests, refusal } = parse(text);
  expect([refusal?.status, requests[0]?.end]).toEqual([400, undefined]);
});

test("a value may hold any byte but a control character, wherever it stands", () => {
  for (let byte = 0; byte < 256; byte++) {
    const isAllowed = byte === 9 || (byte >= 32 && byte !== 127);
    for (const filler of ["a", " ", "~", "\x80", "\xff"]) {
      for (let at = 0; at < 8; at++) {
        const value = (filler.repeat(at) + String.fromCharCode(byte)).padEnd(12, filler);
        if (!parse(get(`A:${value}`)).refusal !== isAllowed) expect.fail(JSON.stringify(value));
      }
    }
  }
});

describe("limits", () => {
  const limits = { maxHeaderSize: 1024, maxHeadersCount: 20 };
  const statusOf = (text: string) => {
    const [whole, sliced] = [[], everyByte(text.length)].map((cuts) => parse(text, cuts, limits));
    expect(sliced).toEqual(whole);
    return whole.refusal?.status ?? (whole.requests[0].end && 200);
  };

  test.each([
    ["blanks", (bytes: number) => get(`A:${" ".repeat(bytes - get("A:").length)}`)],
    ["empty lines", (bytes: number) => "\n".repeat(bytes - get().length) + get()],
    ["a target", (bytes: number) => get().replace("/", "/".repeat(1 + bytes - get().length))],
    ["trailers", (bytes: number) => chunked(`0\r\nA:${"b".repeat(bytes - 6)}\r\n\r\n`)],
  ])("every byte counts: %s", (_, make) => {
    expect([statusOf(make(1024)), statusOf(make(1025))]).toEqual([200, 431]);
  });

  test("every line counts", () => {
    expect([19, 20].map((count) => statusOf(get(...Array(count).fill("a:"))))).toEqual([200, 431]);
    expect(statusOf(chunked(`0\r\n${"a:\r\n".repeat(21)}\r\n`))).toBe(431);
  });

  test("a chunk's line has a limit of its own", () => {
    const withLine = (line: string) => statusOf(chunked(`${line}\r\na\r\n${line}\r\na\r\n0\r\n\r\n`));
    expect(
      [`1;${"a".repeat(16_000)}`, `1;${"a".repeat(17_000)}`, "1".padStart(17_000, "0")].map(withLine),
    ).toEqual([200, 413, 413]);
  });
});

describe("cost", () => {
  const limits = { maxHeaderSize: 2 ** 20, maxHeadersCount: 100_000 };

  test("one read of many chunks is one piece, which shares no memory", () => {
    const pieces: Uint8Array[] = [];
    const parser = new RequestParser(limits, {
      onHead() {},
      onBody: (piece) => pieces.push(piece),
      onEnd() {},
    });
    const bytes = Buffer.from(chunked("1\r\na\r\n".repeat(10_000)));
    parser.parse(bytes, 0, bytes.length);
    expect(pieces.map((piece) => [piece.length, piece.buffer.byteLength])).toEqual([[10_000, 10_000]]);
  });

  test.each([
    ["one long line", get(`A: ${"b".repeat(20_000)}`)],
    ["many lines", get(...Array(5000).fill("a:"))],
  ])("a head of %s that comes a byte at a time is scanned at most twice", (_, text) => {
    const parser: any = new RequestParser(limits, { onHead() {}, onBody() {}, onEnd() {} });
    const { scanner } = parser;
    const { scan } = scanner;
    let scanned = 0;
    scanner.scan = (bytes, start, end) => {
      scanned += end - start - scanner.scannedBytes;
      return scan.call(scanner, bytes, start, end);
    };
    const bytes = Buffer.from(text);
    for (let at = 0; at < bytes.length; at++) parser.parse(bytes, at, at + 1);
    expect(scanned).toBeGreaterThanOrEqual(text.length);
    expect(scanned).toBeLessThanOrEqual(2 * text.length);
  });
});

test("a head is the same as text, as a list, and rebuilt from a copy", () => {
  const list = ["Host", "a", "Cookie", "a=1", "X-A", "b:c", "cookie", "b=2", "X-B", "", "x-a", "\xe9"];
  const original = new RequestHead("M-SEARCH", "/a?b", "2.0", list);
  const text = Buffer.from(original.text, "latin1").toString("latin1");
  for (const request of [original, RequestHead.fromText(text)]) {
    const names = ["cookie", "x-a", "x-b", "x", "x-a: b", ""];
    expect(names.map((name) => request.header(name))).toEqual(["a=1; b=2", "b:c, \xe9", "", ...Array(3)]);
    expect([request.requestLine, request.query, request.headers]).toEqual([
      "M-SEARCH /a?b HTTP/2.0",
      "b",
      list,
    ]);
  }
});
