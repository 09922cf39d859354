// The same requests to the same app on node:http and on Heddle.
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { seededBytes } from "../support/random.js";
import { ask, onBoth } from "./both.js";

const JSON_TYPE = { "content-type": "application/json" };
const BYTES = { "content-type": "application/octet-stream" };
const KEPT = { connection: "keep-alive" };

const COMMON = [
  ["/", {}, 200],
  ["/", { method: "HEAD" }, 200],
  ["/item/a%2Fb%40c%20%C3%A9?x=1&x=%26", { headers: { cookie: "a=1" } }, 200],
  ["/json", { headers: JSON_TYPE, body: '{"a":"é"}' }, 200],
  ["/json", { headers: JSON_TYPE, body: ['{"a":', `"${"b".repeat(300_000)}"}`] }, 200],
  ["/echo", { headers: BYTES, body: seededBytes(1, 3_000_000) }, 200],
  ["/large", {}, 200],
  ["/stream", {}, 200],
  ["/moved", {}, 302],
  ["/throws", {}, 503],
  ["/nothing", {}, 404],
];

function upload(size) {
  const start = '--b\r\nContent-Disposition: form-data; name="note"\r\n\r\né\r\n--b\r\n';
  const file = 'Content-Disposition: form-data; name="file"; filename="a.bin"\r\n\r\n';
  const headers = { ...KEPT, "content-type": "multipart/form-data; boundary=b" };
  return { headers, body: [start + file, seededBytes(2, size), "\r\n--b--\r\n"] };
}

const OWN = {
  express: [
    ["/large", { headers: { "accept-encoding": "gzip" } }, 200],
    ["/json", { headers: { ...JSON_TYPE, "content-encoding": "gzip" }, body: gzipSync("[1]") }, 200],
    ["/json", { headers: JSON_TYPE, body: "{" }, 400],
    ["/json", { headers: { ...JSON_TYPE, ...KEPT }, body: `"${"a".repeat(2e6)}"` }, 413],
    [
      "/form",
      { headers: { "content-type": "application/x-www-form-urlencoded" }, body: "a=1&b=%C3%A9" },
      200,
    ],
    ["/upload", upload(1_500_000), 200],
    ["/upload", upload(2_500_000), 500],
    ["/files/common.js", {}, 200],
    ["/files/common.js", { headers: { range: "bytes=5-20" } }, 206],
    ["/files/common.js", { headers: { range: "bytes=99999-" } }, 416],
    ["/files/common.js", { headers: { "if-none-match": "*" } }, 304],
    ["/files", {}, 301],
    ["/download", {}, 200],
    ["/logged", {}, 202],
    ["/log", {}, 200],
  ],
  koa: [],
  fastify: [
    ["/hooks", {}, 200],
    ["/json", { headers: JSON_TYPE, body: "{}" }, 400],
  ],
};

describe.each(Object.keys(OWN))("%s", async (name) => {
  const { ports } = await onBoth(name);
  const askBoth = (path, options) => Promise.all(ports.map((port) => ask(port, path, options)));

  test.each([...COMMON, ...OWN[name]])("%s (%#)", async (path, options, status) => {
    const [usual, heddle] = await askBoth(path, options);
    expect(heddle).toEqual(usual);
    expect([Number.parseInt(usual.status, 10), usual.complete]).toEqual([status, true]);
  });

  test.runIf(name === "express")("a session lasts from one request to the next", async () => {
    const [usual, heddle] = await askBoth("/visits");
    expect(heddle).toEqual(usual);
    const cookie = /^Set-Cookie: ([^;]*)/im.exec(usual.headers.join("\n"))[1];
    expect((await askBoth("/visits", { headers: { cookie } })).map(({ body }) => body)).toEqual(["2", "2"]);
  });

  test.runIf(name === "express")("a proxy passes both bodies on", async () => {
    const headers = { "x-upstream": `http://127.0.0.1:${ports[0]}` };
    const [usual, heddle] = await askBoth("/proxy/echo", { headers, body: seededBytes(3, 2_000_000) });
    expect(heddle).toEqual({ ...usual, status: "200 OK" });
  });
});
