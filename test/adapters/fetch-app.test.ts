import { once } from "node:events";
import { createServer } from "node:http";
import * as zlib from "node:zlib";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { serveForAll } from "../support/server.js";
import { probes } from "./apps/fetch-probes.js";
import { appPath } from "./both.js";

const server = await serveForAll({ modules: { app: appPath("fetch-probes") }, threads: 1 });

test.each(Object.keys(probes))("%s is as with Node's own classes", async (name) => {
  const init = { method: "POST", headers: { "x-probe": name, "content-type": "a/b" }, body: '\ufeff"é"' };
  const native = await probes[name](new Request(server.url, init));
  expect((await server.fetch("/", init)).json()).toEqual(JSON.parse(JSON.stringify(native)));
});

test("a fetched reason phrase that is not Latin-1 adds no header", async () => {
  const phrase = Buffer.from("Ċx-forgedĊyes").toString("latin1");
  const upstream = createServer((_, res) => res.writeHead(200, phrase).end(Buffer.from("ok"))).listen(
    0,
    "127.0.0.1",
  );
  await once(upstream, "listening");
  onTestFinished(() => upstream.close().closeAllConnections());
  const { text, headers } = await server.fetch(`/direct?from=http://127.0.0.1:${upstream.address().port}/`);
  expect([text, headers["x-forged"]]).toEqual(["ok", undefined]);
});

describe("Content-Encoding is true of the body", async () => {
  const TEXT = Buffer.from("warp and weft ".repeat(5000));
  const CODINGS = {
    gzip: [zlib.gzipSync, zlib.gunzipSync],
    deflate: [zlib.deflateSync, zlib.inflateSync],
    br: [zlib.brotliCompressSync, zlib.brotliDecompressSync],
    ...(zlib.zstdCompressSync && { zstd: [zlib.zstdCompressSync, zlib.zstdDecompressSync] }),
    unknown: [(bytes) => Buffer.concat([Buffer.from("?"), bytes]), (bytes) => bytes.subarray(1)],
  };
  const pack = (codings, bytes) => codings.split(", ").reduce((body, name) => CODINGS[name][0](body), bytes);
  const unpack = ({ headers, bytes }) =>
    (headers["content-encoding"]?.split(", ") ?? []).reduceRight(
      (body, name) => CODINGS[name][1](body),
      bytes,
    );

  const upstream = createServer((req, res) => {
    const [, codings, inner] = decodeURI(req.url).split("/");
    res.setHeader("content-encoding", codings).end(pack(codings, inner ? pack(inner, TEXT) : TEXT));
  }).listen(0, "127.0.0.1");
  await once(upstream, "listening");
  afterAll(() => upstream.close().closeAllConnections());
  const through = (route, path) =>
    server.fetch(`${route}?from=http://127.0.0.1:${upstream.address().port}/${encodeURI(path)}`);

  test.each([...Object.keys(CODINGS), "gzip, br"])("for %s, however it is passed on", async (codings) => {
    for (const route of ["/direct", "/copied", "/cloned", "/bytes", "/piped"])
      expect(unpack(await through(route, codings)).equals(TEXT), route).toBe(true);
    const own = await server.fetch(`/packed?as=${encodeURI(codings)}`, { body: pack(codings, TEXT) });
    expect([own.headers["content-encoding"], unpack(own).equals(TEXT)]).toEqual([codings, true]);
  });

  test("for text, and for a file that is itself compressed", async () => {
    expect(unpack(await through("/text", "br")).equals(TEXT)).toBe(true);
    for (const route of ["/direct", "/copied"])
      expect(zlib.gunzipSync(unpack(await through(route, "gzip/gzip"))).equals(TEXT)).toBe(true);
  });
});
