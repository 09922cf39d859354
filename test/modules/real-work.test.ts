import { existsSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import sharp from "sharp";
import { describe, expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { example, serve, serveForAll } from "../support/server.js";

const names = ["mtsqlite", "mtresize", "mtscrypt", "mtevents", "mthono"];
const modules = Object.fromEntries(names.map((name) => [name, example(name)]));
const server = await serveForAll({ modules, threads: 3 });

describe("mtsqlite", () => {
  test("keeps every note of writers in several threads", async () => {
    const texts = Array.from({ length: 60 }, (_, n) => `batch ${n}: '); DROP TABLE notes; -- é🧵`);
    const added = await Promise.all(texts.map((body) => server.fetch("/mtsqlite", { body })));
    expect(added.map(({ status }) => status)).toEqual(texts.map(() => 201));
    const read = await Promise.all(added.map((note) => server.fetch(`/mtsqlite/${note.json().id}`)));
    expect(read.map((note) => note.json().text)).toEqual(texts);
    expect((await server.fetch("/mtsqlite?q=batch")).json()).toHaveLength(60);
    expect((await server.fetch("/mtsqlite?q=batch+7:")).json()).toEqual([added[7].json()]);
  });

  test("reads while a writer waits for the database", async () => {
    const other = new Database(join(server.root, ".heddle/notes.sqlite"));
    other.exec("BEGIN IMMEDIATE");
    const writing = server.fetch("/mtsqlite", { body: "patient" });
    expect((await server.fetch("/mtsqlite?q=patient")).json()).toEqual([]);
    other.exec("COMMIT");
    other.close();
    expect((await writing).status).toBe(201);
  });

  test.each([
    ["/999999", {}, 404],
    ["/one", {}, 404],
    ["", { method: "POST" }, 400],
    ["", { body: "x".repeat(70_000) }, 413],
    ["/1", { method: "DELETE" }, 405],
  ])("refuses case %#", async (path, init, status) => {
    expect((await server.fetch(`/mtsqlite${path}`, init)).status).toBe(status);
  });

  test("closes each thread's connection when the server closes", async () => {
    const own = await serve({ modules: { mtsqlite: modules.mtsqlite } });
    await own.fetch("/", { body: "kept" });
    const file = join(own.root, ".heddle/notes.sqlite");
    expect(existsSync(`${file}-wal`)).toBe(true);
    await own.engine.close();
    // Only a connection that is alone can leave WAL mode.
    const db = new Database(file, { timeout: 0 });
    expect(db.prepare("PRAGMA journal_mode = DELETE").pluck().all()).toEqual(["delete"]);
    expect(db.prepare("SELECT text FROM notes").pluck().all()).toEqual(["kept"]);
    db.close();
  });
});

describe("mtresize", () => {
  const red = (width, height) => sharp({ create: { width, height, channels: 3, background: "red" } });
  const resize = async (query, body) => sharp((await server.fetch(`/mtresize${query}`, { body })).bytes);

  test("scales pictures down, several at once, and never up", async () => {
    const body = await red(800, 400).png().toBuffer();
    const pictures = await Promise.all(["", "?width=100", "?width=4000"].map((query) => resize(query, body)));
    expect(await Promise.all(pictures.map((picture) => picture.metadata()))).toMatchObject([
      { format: "webp", width: 256, height: 128 },
      { width: 100, height: 50 },
      { width: 800, height: 400 },
    ]);
    const [r, g] = await pictures[0].raw().toBuffer();
    expect(r - g).toBeGreaterThan(240);
  });

  test("turns a photograph upright", async () => {
    const body = await red(200, 100).withMetadata({ orientation: 6 }).jpeg().toBuffer();
    expect(await (await resize("?width=50", body)).metadata()).toMatchObject({ width: 25, height: 50 });
  });

  test("says what is wrong with an upload", async () => {
    const huge = '<svg xmlns="http://www.w3.org/2000/svg" width="9000" height="9000"/>';
    expect(await server.fetch("/mtresize", { body: huge })).toMatchObject({
      status: 422,
      text: expect.stringContaining("pixel limit"),
    });
    expect((await server.fetch("/mtresize", { body: "not a picture" })).status).toBe(422);
    expect((await server.fetch("/mtresize", { method: "POST" })).status).toBe(422);
    expect((await server.fetch("/mtresize?width=0", { body: "x" })).status).toBe(400);
    expect((await server.fetch("/mtresize")).status).toBe(405);
  });
});

describe("mtscrypt", () => {
  const post = (value) => server.fetch("/mtscrypt", { body: JSON.stringify(value) });

  test("salts its hashes, and knows the password again however its accent is spelled", async () => {
    const [first, second] = await Promise.all([1, 2].map(() => post({ password: "caf\u00e9" })));
    const { hash } = first.json();
    expect(hash).not.toBe(second.json().hash);
    const checks = await Promise.all(["cafe\u0301", "cafe"].map((password) => post({ password, hash })));
    expect(checks.map((check) => check.json())).toEqual([{ matches: true }, { matches: false }]);
  });

  test.each([null, {}, { password: 7 }, { password: "x", hash: "scrypt$a$b" }])(
    "refuses %j",
    async (value) => {
      expect((await post(value)).status).toBe(400);
    },
  );

  test("refuses what is not JSON, or too long", async () => {
    expect((await server.fetch("/mtscrypt", { body: "password=x" })).status).toBe(400);
    expect((await post({ password: "x".repeat(5000) })).status).toBe(413);
  });
});

describe("mtevents", () => {
  test("sends an event before it sleeps, and wakes when the client goes", async () => {
    const client = await rawClient(server, head("GET /mtevents?count=1000&every=10000"));
    expect(await client.received(/"done":1,/)).toMatch(/content-type: text\/event-stream/i);
    client.socket.destroy();
    await server.idle();
    expect(server.pool().deaths).toBe(0);
  });

  test("goes on after Last-Event-ID, and stops a browser that has had them all", async () => {
    const after = (id) => server.fetch("/mtevents?count=3&every=1", { headers: { "last-event-id": id } });
    expect((await after("1")).text).toBe(
      'id: 2\ndata: {"done":2,"of":3}\n\nid: 3\ndata: {"done":3,"of":3}\n\n',
    );
    expect((await after("3")).status).toBe(204);
    expect((await after("soon")).status).toBe(400);
  });

  test("outlasts the pool's run deadline", async () => {
    const pools = { default: { minThreads: 1, maxThreads: 1, runTimeout: 500 } };
    const own = await serve({ modules: { mtevents: modules.mtevents }, pools });
    expect((await own.fetch("/?count=2&every=700")).text).toContain('"done":2');
  });
});

test("mthono routes, computes and echoes", async () => {
  expect((await server.fetch("/mthono")).text).toBe("Hello from Hono, in a thread\n");
  expect((await server.fetch("/mthono/primes/1000000")).json()).toEqual({ limit: 1e6, primes: 78_498 });
  expect((await server.fetch("/mthono/primes/999999999999")).status).toBe(400);
  expect((await server.fetch("/mthono/nothing")).status).toBe(404);
  const body = seededBytes("hono", 3_000_001);
  expect(sha256((await server.fetch("/mthono/echo", { body })).bytes)).toBe(sha256(body));
});
