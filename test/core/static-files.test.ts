import { execFileSync } from "node:child_process";
import {
  closeSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { serve } from "../support/server.js";
import { rig } from "./rig.js";

const big = seededBytes("static", 3_000_001);
const MODIFIED = "Wed, 01 Jan 2020 00:00:00 GMT";
const EARLIER = "Tue, 31 Dec 2019 00:00:00 GMT";
const names = [
  "index.html",
  "a b/é.CSS",
  "dir/home.htm",
  "bare/x",
  ".env",
  ".git/config",
  ".well-known/ok.txt",
  ".well-known/.no",
  "a.run",
];
const server = await rig("loop", {
  files: {
    ...Object.fromEntries(names.map((name) => [`html/${name}`, name])),
    "html/digits.txt": "0123456789",
    "html/empty.txt": "",
    "html/big.bin": big,
    "secret.txt": "secret",
    "html-private/secret.txt": "secret",
  },
  vhost: { indexFiles: ["index.html", "home.htm"], suffixes: { run: "script" } },
});
const inRoot = (name) => join(server.root, "html", name);
for (const [name, target] of Object.entries({
  "inside.txt": "digits.txt",
  "outside.txt": "../secret.txt",
  up: "..",
  sibling: "../html-private",
  "hidden.txt": ".env",
  loop: "loop",
})) {
  symlinkSync(target, inRoot(name));
}
mkdirSync(inRoot("trap"));
symlinkSync("../../secret.txt", inRoot("trap/index.html"));
utimesSync(inRoot("digits.txt"), new Date(MODIFIED), new Date(MODIFIED));
const { etag } = (await server.fetch("/digits.txt")).headers;

test.each([
  ["/", "index.html", "text/html; charset=utf-8"],
  ["/dir/", "dir/home.htm", "text/html; charset=utf-8"],
  ["/a%20b/%C3%A9.CSS", "a b/é.CSS", "text/css; charset=utf-8"],
  ["/bare/x", "bare/x", "application/octet-stream"],
  ["/.well-known/ok.txt", ".well-known/ok.txt", "text/plain; charset=utf-8"],
  ["/inside.txt", "0123456789", "text/plain; charset=utf-8"],
  ["/empty.txt", "", "text/plain; charset=utf-8"],
])("serves %s", async (path, text, type) => {
  const headers = { "content-type": type, "content-length": `${Buffer.byteLength(text)}` };
  expect(await server.fetch(path)).toMatchObject({ status: 200, text, headers });
});

test("serves a large file, whole and in part", async () => {
  expect(sha256((await server.fetch("/big.bin")).bytes)).toBe(sha256(big));
  const { bytes } = await server.fetch("/big.bin", { headers: { range: "bytes=1000001-2500000" } });
  expect(sha256(bytes)).toBe(sha256(big.subarray(1_000_001, 2_500_001)));
});

test.each([
  "/missing",
  "/bare/",
  "/digits.txt/",
  "/.env",
  "/%2eenv",
  "/.git/config",
  "/.well-known/.no",
  "/.well-known/../.env",
  "/outside.txt",
  "/up/secret.txt",
  "/sibling/secret.txt",
  "/hidden.txt",
  "/loop",
  "/trap/",
  "/..%5csecret.txt",
  `/${"a".repeat(5000)}`,
])("finds nothing at path %#", async (path) => {
  expect((await server.fetch(path)).status).toBe(404);
});

test.each([
  ["/a%20b?x=1", "/a%20b/?x=1"],
  ["//elsewhere.test/..//dir", "/dir/"],
  ["/%5celsewhere.test/../dir", "/dir/"],
])("redirects the folder %s to %s", async (path, location) => {
  expect(await server.fetch(path)).toMatchObject({ status: 301, headers: { location } });
});

test("answers HEAD with no body, and other methods with 405", async () => {
  const client = await rawClient(server, head("HEAD /big.bin", "Connection: close"));
  expect(await client.closed()).toMatch(/^HTTP\/1.1 200 .*Content-Length: 3000001\r\n.*\r\n\r\n$/s);
  expect(await server.fetch("/digits.txt", { body: "x" })).toMatchObject({
    status: 405,
    headers: { allow: "GET, HEAD" },
  });
});

test.each([
  [{ "if-none-match": etag }, 304],
  [{ "if-none-match": `"other", W/${etag}` }, 304],
  [{ "if-none-match": '"other"', "if-modified-since": MODIFIED }, 200],
  [{ "if-modified-since": MODIFIED }, 304],
  [{ "if-modified-since": EARLIER }, 200],
  [{ "if-modified-since": "nonsense" }, 200],
  [{ "if-match": etag }, 200],
  [{ "if-match": '"other"' }, 412],
  [{ "if-unmodified-since": MODIFIED }, 200],
  [{ "if-unmodified-since": EARLIER }, 412],
  [{ "if-none-match": "*" }, 304],
  [{ "if-none-match": '"a,*,b"' }, 200],
  [{ "if-none-match": etag, "if-modified-since": EARLIER, "cache-control": "no-cache" }, 304],
  [{ "if-none-match": etag, range: "bytes=99-" }, 304],
  [{ "if-modified-since": "Wednesday, 01-Jan-20 00:00:00 GMT" }, 304],
  [{ "if-modified-since": "Friday, 01-Jan-99 00:00:00 GMT" }, 200],
  [{ "if-modified-since": "Wed Jan  1 00:00:00 2020" }, 304],
  [{ "if-modified-since": "2030" }, 200],
  [{ "if-modified-since": "Mon, 31 Feb 2021 00:00:00 GMT" }, 200],
  [{ "if-modified-since": `${MODIFIED}, ${MODIFIED}` }, 200],
  [{ "if-unmodified-since": "1" }, 200],
  [{ "if-match": "*" }, 200],
  [{ "if-match": `W/${etag}` }, 412],
  [{ "if-match": '"a,*,b"' }, 412],
  [{ "if-match": etag, "if-unmodified-since": EARLIER }, 200],
  [{ "if-match": '"other"', "if-none-match": etag }, 412],
])("%j gives %d", async (headers, status) => {
  const response = await server.fetch("/digits.txt", { headers });
  expect(response.status).toBe(status);
  if (status === 304)
    expect(response).toMatchObject({ text: "", headers: { etag, "last-modified": MODIFIED } });
});

test.each([
  [{ range: "bytes=2-4" }, 206, "bytes 2-4/10", "234"],
  [{ range: "bytes=8-" }, 206, "bytes 8-9/10", "89"],
  [{ range: "bytes=8-99" }, 206, "bytes 8-9/10", "89"],
  [{ range: "bytes=-3" }, 206, "bytes 7-9/10", "789"],
  [{ range: "bytes=-99" }, 206, "bytes 0-9/10", "0123456789"],
  [{ range: "bytes=0-1,2-3" }, 206, "bytes 0-3/10", "0123"],
  [{ range: "bytes=0-1,5-6" }, 200, undefined, "0123456789"],
  [{ range: "Bytes=, 3-4 ,,1-2, 50-" }, 206, "bytes 1-4/10", "1234"],
  [{ range: "bytes=1-99999999999999999999999" }, 206, "bytes 1-9/10", "123456789"],
  [{ range: "bytes=1x-2" }, 200, undefined, "0123456789"],
  [{ range: "bytes=" }, 200, undefined, "0123456789"],
  [{ range: "bytes=-0" }, 416, "bytes */10", expect.stringContaining("416")],
  [{ range: "bytes=2-4", "if-range": `W/${etag}` }, 200, undefined, "0123456789"],
  [{ range: "bytes=2-4", "if-range": "2020-01-01" }, 200, undefined, "0123456789"],
  [{ range: "bytes=99-", "if-range": EARLIER }, 200, undefined, "0123456789"],
  [{ range: "lines=1-2" }, 200, undefined, "0123456789"],
  [{ range: "bytes=10-" }, 416, "bytes */10", expect.stringContaining("416")],
  [{ range: "bytes=2-4", "if-range": etag }, 206, "bytes 2-4/10", "234"],
  [{ range: "bytes=2-4", "if-range": MODIFIED }, 206, "bytes 2-4/10", "234"],
  [{ range: "bytes=2-4", "if-range": '"other"' }, 200, undefined, "0123456789"],
])("%j gives %d", async (headers, ...expected) => {
  const response = await server.fetch("/digits.txt", { headers });
  expect([response.status, response.headers["content-range"], response.text]).toEqual(expected);
});

test("an empty file has a last byte or more to ask for, but no first", async () => {
  const statusOf = async (range) => (await server.fetch("/empty.txt", { headers: { range } })).status;
  expect([await statusOf("bytes=-5"), await statusOf("bytes=0-")]).toEqual([200, 416]);
});

function deploy(name, content, seconds) {
  writeFileSync(inRoot("draft"), content);
  utimesSync(inRoot("draft"), seconds, seconds);
  renameSync(inRoot("draft"), inRoot(name));
}

test.each(
  [1, 315_532_800, 1_700_000_000, 4e9].flatMap((seconds) => [
    [seconds, 10],
    [seconds, 2e6],
  ]),
)("with its time fixed at %d, a changed file of %d bytes matches no old validator", async (seconds, size) => {
  const path = `/fixed-${seconds}-${size}`;
  deploy(path, "a".repeat(size), seconds);
  const { etag, date, "last-modified": modified = date } = (await server.fetch(path)).headers;
  expect(Date.parse(modified)).toBeLessThanOrEqual(Date.parse(date));
  expect((await server.fetch(path, { headers: { "if-none-match": etag } })).status).toBe(304);
  deploy(path, "b".repeat(size), seconds);
  for (const headers of [
    { "if-none-match": etag },
    { "if-modified-since": modified },
    { range: "bytes=1-", "if-range": etag },
    { range: "bytes=1-", "if-range": modified },
  ]) {
    expect([headers, (await server.fetch(path, { headers })).status]).toEqual([headers, 200]);
  }
});

test("a small file's ETag is the same wherever its content is", async () => {
  deploy("copy.txt", "0123456789", 1);
  // With no module that could rewrite files.
  const plain = await serve({ vhosts: [{ docRoot: inRoot("") }] });
  const { etag } = (await plain.fetch("/digits.txt")).headers;
  const { headers } = await plain.fetch("/copy.txt");
  expect([headers.etag, headers["last-modified"]]).toEqual([etag, undefined]);
});

test("a Kubernetes volume is served through its links, and through an update", async () => {
  mkdirSync(inRoot("volume"));
  symlinkSync("..data/site", inRoot("volume/site"));
  for (const version of ["..2026_01_02_03_04_05.1", "..2026_01_02_03_04_06.2"]) {
    mkdirSync(inRoot(`volume/${version}/site`), { recursive: true });
    for (const name of ["index.html", ".secret"]) deploy(`volume/${version}/site/${name}`, version, 1);
    symlinkSync(version, inRoot("volume/..data_tmp"));
    renameSync(inRoot("volume/..data_tmp"), inRoot("volume/..data"));
    expect((await server.fetch("/volume/site/")).text).toBe(version);
  }
  for (const path of ["/volume/..data/site/", "/volume/site/.secret"])
    expect((await server.fetch(path)).status).toBe(404);
});

test("followLinks serves what lies behind a link out of the root, but no hidden URI", async () => {
  const following = await serve({ vhosts: [{ docRoot: inRoot(""), followLinks: true }] });
  expect((await following.fetch("/sibling/secret.txt")).text).toBe("secret");
  expect((await following.fetch("/.env")).status).toBe(404);
});

test("a large file is served while libuv's threads are all taken", async () => {
  const pipe = join(server.root, "pipe");
  execFileSync("mkfifo", [pipe]);
  const stuck = Array.from({ length: Number(process.env.UV_THREADPOOL_SIZE ?? 4) }, () => open(pipe, "r"));
  try {
    expect(sha256((await server.fetch("/big.bin")).bytes)).toBe(sha256(big));
  } finally {
    const writer = openSync(pipe, "r+");
    for (const reader of await Promise.all(stuck)) await reader.close();
    closeSync(writer);
    rmSync(pipe);
  }
});

test("a changed file has a new ETag", async () => {
  writeFileSync(inRoot("changing.txt"), "one");
  const before = (await server.fetch("/changing.txt")).headers.etag;
  writeFileSync(inRoot("changing.txt"), "two");
  utimesSync(inRoot("changing.txt"), 1, 1);
  expect((await server.fetch("/changing.txt", { headers: { "if-none-match": before } })).text).toBe("two");
});

test.each([
  (session) => session.set_force_mime_type("text/x-mine"),
  (session) => session.set_resp_header("Content-Type", "text/x-mine"),
])("a hook chooses the type with %s", async (choose) => {
  server.plan({ a: { URI_MAP: ({ session }) => choose(session) } });
  expect((await server.fetch("/digits.txt")).headers["content-type"]).toBe("text/x-mine");
});

test("a suffix handler serves only files that are there", async () => {
  expect((await server.fetch("/a.run")).text).toBe("ok");
  for (const path of ["/b.run", "/a.run/", "/a.run/x"]) expect((await server.fetch(path)).status).toBe(404);
});
