// The examples of hooks, filters and loop handlers, as `npm start` serves them.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { brotliCompressSync, gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { loadConfigFile } from "../../dist/config/load.js";
import { scripted, scriptHeaders } from "../core/rig.js";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { example, serve, serveForAll, until } from "../support/server.js";

const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const { input }: any = await loadConfigFile(inRepository("heddle.config.ts"));
const server = await serveForAll({
  ...input,
  threads: 1,
  modulesDir: inRepository("modules"),
  vhosts: input.vhosts.map((vhost) => ({ ...vhost, docRoot: vhost.docRoot && inRepository(vhost.docRoot) })),
});
const basic = (credentials) => ({ authorization: `Basic ${Buffer.from(credentials).toString("base64")}` });

test("the configuration loads every example that needs no package", () => {
  const needsNoPackage = (name) => !/ from "(?!heddle"|node:)/.test(readFileSync(example(name), "utf8"));
  const names = readdirSync(inRepository("modules")).flatMap((file) => /^(.*)\.ts$/.exec(file)?.[1] ?? []);
  expect(server.engine.core.modules.map(({ name }) => name).sort()).toEqual(
    names.filter(needsNoPackage).sort(),
  );
});

test("every link of the front page answers", async () => {
  const links = [...(await server.fetch("/")).text.matchAll(/href="(.*?)"/g)].map(([, path]) => path);
  expect(links.length).toBeGreaterThan(20);
  for (const path of links) {
    const { statusCode, body } = await server.open(path, { headers: basic("demo:demo") });
    body.on("error", () => {}).destroy();
    expect([path, statusCode]).toEqual([path, 200]);
  }
});

test.each([
  ["/hello.123", "Hello, world\n"],
  ["/hellohandler2/no-file.345", "Hello from a handler that chose itself\n"],
  ["/mytest/below", "MyTest!"],
  ["/testparam", "Hello\nHello\n"],
  ["/testparam/french", "Bonjour\nBonjour\n"],
  ["/testtimer", "5\n4\n3\n2\n1\n"],
  ["/updatehttpout", "H e l l o , w o r l d \n"],
  ["/testredirectmt?internal", "Hello from a file\n"],
  ["/sendfilehandler", `--- begin ---\n${readFileSync(example("sendfilehandler"))}--- end ---\n`],
])("%s", async (path, text) => {
  expect(await server.fetch(path)).toMatchObject({ status: 200, text });
});

test.each(["/missing.123", "/hellohandler2/x.346", "/mytests"])("nothing claims %s", async (path) => {
  expect((await server.fetch(path)).status).toBe(404);
});

test("logreqhandler logs the start and the end", async () => {
  expect((await server.fetch("/logreqhandler/%25s")).text).toBe("Logged your GET request\n");
  const { session } = await server.logged(/"uri":"\/logreqhandler\/%s".*Request received/);
  await server.logged(new RegExp(`"session":${session},.*"status":200.*Request done`));
});

test("setrespheader adds its headers in its own context only", async () => {
  expect((await server.fetch("/setrespheader")).headers).toMatchObject({
    "x-served-by": "heddle",
    "x-content-type-options": "nosniff",
  });
  expect((await server.fetch("/mthello")).headers).not.toHaveProperty("x-served-by");
});

describe("reqinfhandler", () => {
  test("describes a request", async () => {
    expect((await server.fetch("/reqinfo/x?a=1")).text).toMatch(
      /^GET \/reqinfo\/x\?a=1 HTTP.*\nLSI_VAR_PATH_INFO=\/x\n/s,
    );
  });

  test.each([0, 5, 6_000_001])("echoes and hashes %d bytes", async (size) => {
    const body = seededBytes(size, size);
    expect(sha256((await server.fetch("/reqinfo/echo", { body })).bytes)).toBe(sha256(body));
    expect((await server.fetch("/reqinfo/md5", { body })).text).toBe(
      `${createHash("md5").update(body).digest("hex")}\n`,
    );
  });

  test("takes an upload", async () => {
    const form = new FormData();
    form.append("file", new Blob([seededBytes(1, 2_000_000)]), "photo.jpg");
    const response = await fetch(`${server.url}/reqinfo/upload`, { method: "POST", body: form });
    expect(await response.text()).toBe("photo.jpg: 2000000 bytes\n");
  });
});

test("testmoduledata counts at each level", async () => {
  const countsOf = async (...files) => {
    const requests = files.map((file, i) =>
      head(`GET /testmoduledata/${file}`, ...(i === files.length - 1 ? ["Connection: close"] : [])),
    );
    const text = await (await rawClient(server, requests.join(""))).closed();
    return [...text.matchAll(/\{.*\}/g)].map(([json]) => JSON.parse(json));
  };
  const [{ address, vhost }, ...rest] = [
    ...(await countsOf("index.html", "none", "index.html")),
    ...(await countsOf("index.html")),
  ];
  expect(rest).toEqual([
    { connection: 2, address: address + 1, vhost: vhost + 1, file: null },
    { connection: 3, address: address + 2, vhost: vhost + 2, file: 2 },
    { connection: 1, address: address + 3, vhost: vhost + 3, file: 3 },
  ]);
  await server.logged(/A connection closed after 3 requests/);
});

test("testtimer removes its timer when the client leaves", async () => {
  const { timers } = server.engine.core;
  const before = timers.size;
  const client = await rawClient(server, head("GET /testtimer"));
  await client.received(/\n5\n/);
  expect(timers.size).toBe(before + 1);
  client.socket.destroy();
  await until(() => timers.size === before);
});

test("testparam refuses a bad value at the start", async () => {
  const modules = { testparam: { path: example("testparam"), params: { repeat: "lots" } } };
  await expect(serve({ modules })).rejects.toThrow(/repeat must be from 1 to 99/);
});

test.each([
  [basic("demo:demo"), 200],
  [basic("demo:wrong"), 401],
  [{ authorization: "Basic !" }, 401],
  [{}, 401],
])("testhttpauth answers %j with %d", async (headers, status) => {
  const response = await server.fetch("/testhttpauth", { headers });
  expect([response.status, "www-authenticate" in response.headers]).toEqual([status, status === 401]);
});

test.each([301, 302, 303, 307])("testredirectmt redirects with %d", async (status) => {
  expect(await server.fetch(`/testredirectmt?${status}`)).toMatchObject({
    status,
    headers: { location: "/hello.txt" },
  });
});

test("mteventseq's thread and loop take turns", async () => {
  const lines = (await server.fetch("/mteventseq")).text.trim().split("\n");
  const places = lines.map((line) => /^step (\d) (?:in|on the) (\w+)/.exec(line)?.slice(1).join(" "));
  expect(places).toEqual(["1 thread", "1 loop", "2 thread", "2 loop", "3 thread", "3 loop"]);
});

test.each([
  ["a".repeat(3_000_000), 200, "Received 3000000 bytes\n"],
  [`${"a".repeat(8 * 256 * 1024 - 4)}forbidden`, 403, expect.stringContaining("403")],
])("waitfullreqbody checks body %#", async (body, status, text) => {
  expect(await server.fetch("/waitfullreqbody", { body })).toMatchObject({ status, text });
});

describe("updatetcpin and updatetcpout", () => {
  const hexListener = { port: Number(new URL(server.engine.urls[1]).port) };

  test("speak HTTP in hexadecimal, however it is split", async () => {
    const request = Buffer.from(head("GET /hellohandler", "Connection: close")).toString("hex");
    const client = await rawClient(hexListener, request.slice(0, 7));
    await until(() => [...server.engine.traffic.connections].some(({ socket }) => socket.bytesRead === 7));
    client.send(`\n${request.slice(7)}`);
    expect(`${Buffer.from(await client.closed(), "hex")}`).toMatch(/^HTTP\/1.1 200 .*Hello, world\n$/s);
  });

  test("drop a client that sends anything else", async () => {
    expect(await (await rawClient(hexListener, head("GET /"))).closed()).toBe("");
  });
});

describe("the response filters", async () => {
  const text = "Grüße, 世界 abc\n".repeat(150_000);
  const spaced = text.replace(/[a-z]/gi, "$& ");
  const filtered = await serveForAll({
    threads: 1,
    files: {
      "html/big.txt": text,
      "html/small.txt": "small",
      "html/big.png": text,
      "packed.br": brotliCompressSync("abc"),
    },
    modules: {
      gzip: example("gzip"),
      updatehttpout: { path: example("updatehttpout"), enabled: false },
      script: scripted("thread"),
    },
    vhosts: [
      {
        docRoot: "html",
        contexts: [{ uri: "/both", handler: "script", modules: { updatehttpout: { enabled: true } } }],
      },
    ],
  });
  const accepts = { "accept-encoding": "br, gzip" };

  test("gzip compresses a static file", async () => {
    const { headers, bytes } = await filtered.fetch("/big.txt", { headers: accepts });
    expect(headers).toMatchObject({
      "content-encoding": "gzip",
      vary: "Accept-Encoding",
      etag: expect.stringMatching(/^W\//),
    });
    expect(sha256(gunzipSync(bytes))).toBe(sha256(text));
  });

  test.each([
    ["/big.txt", { "accept-encoding": "gzip;q=0.5" }, "gzip"],
    ["/big.txt", { "accept-encoding": "gzip;q=0.0, br" }, undefined],
    ["/big.txt", {}, undefined],
    ["/big.txt", { ...accepts, range: "bytes=0-999" }, undefined],
    ["/big.png", accepts, undefined],
    ["/small.txt", accepts, undefined],
  ])("gzip gives %s with %j the encoding %s", async (path, headers, encoding) => {
    expect((await filtered.fetch(path, { headers })).headers["content-encoding"]).toBe(encoding);
  });

  test.each([
    ["html/big.txt", "identity", spaced],
    ["packed.br", "br", "a b c "],
  ])("updatehttpout gets %s as plain text, and gzip comes after it", async (file, encoding, expected) => {
    const script = (session, { arg }) =>
      session.set_resp_header2(`Content-Type: text/plain\nContent-Encoding: ${arg.encoding}`) ||
      session.set_resp_wait_full_body() ||
      session.send_file(arg.path);
    const headers = { ...accepts, ...scriptHeaders(script, { encoding, path: `${filtered.root}/${file}` }) };
    expect(sha256(gunzipSync((await filtered.fetch("/both", { headers })).bytes))).toBe(sha256(expected));
  });
});
