import { execFile } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { Transform } from "node:stream";
import { createServer as createTlsServer } from "node:tls";
import { promisify } from "node:util";
import { Redis } from "ioredis";
import { generate } from "selfsigned";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { times, withCode } from "../notifiers/threads.js";
import { STORED_FORMS, storeCaller, storeSuite, temporaryFolder, threadStoreOf } from "../shm/store-suite.js";
import { head, rawClient } from "../support/raw.js";
import { serve, threaded, until } from "../support/server.js";
import { startRedis } from "./redis-server.js";

describe("a store in Redis", async () => {
  const redis = await startRedis();
  afterAll(() => redis.kill());
  await storeSuite(redis.url);
});

async function withRedis(urlOf = (redis) => redis.url) {
  const redis = await startRedis();
  onTestFinished(() => redis.kill());
  const url = await urlOf(redis);
  const server = await serve({
    stores: { main: { url }, "A:b": { url } },
    modules: { caller: storeCaller, count: threaded('session.api.store("main").incr("n");') },
  });
  const api = server.engine.core.sharedApi;
  return { redis, server, api, store: api.store("main"), inThread: threadStoreOf(server) };
}

test("keys and values are in the documented format, both ways", async () => {
  const { redis, api } = await withRedis();
  const raw = new Redis(redis.url);
  onTestFinished(() => raw.disconnect());
  const store = api.store("A:b");
  for (const [key, value, hex] of STORED_FORMS) {
    await store.set(key, value);
    const stored = await raw.getBuffer(`heddle:%41%3ab:${key}`);
    expect(stored.toString("hex")).toBe(hex);
    await raw.set(`heddle:%41%3ab:raw ${key}`, Buffer.from(hex, "hex"));
    expect(await store.get(`raw ${key}`)).toStrictEqual(value);
  }
  await raw.set("heddle:%41%3ab:foreign", Buffer.from("fe01", "hex"));
  await expect(store.get("foreign")).rejects.toEqual(
    withCode("STORE_FAILED", "neither UTF-8 text nor bytes"),
  );
});

test("while Redis is down each call fails and says where; when it is back they work", async () => {
  const { redis, server, store, inThread } = await withRedis();
  expect(await store.incr("n")).toBe(1);
  await redis.kill();
  const outage = withCode("STORE_FAILED", `"main" (Redis at 127.0.0.1:${redis.port})`);
  await expect(store.incr("n")).rejects.toEqual(outage);
  await expect(inThread.get("n")).rejects.toEqual(outage);
  await expect(store.get("n")).rejects.toThrow("ECONNREFUSED");
  expect((await server.fetch("/count")).status).toBe(500);
  await server.logged(/HEDDLE_STORE_FAILED/);
  expect(JSON.stringify(server.logs())).not.toContain(redis.password);
  await redis.start();
  expect(await inThread.incr("n")).toBe(1);
});

test.each(["before", "after"])(
  "a Redis that freezes %s the first call gives an error, not a hang",
  async (when) => {
    const { redis, store, inThread } = await withRedis();
    if (when === "after") await store.get("n");
    redis.signal("SIGSTOP");
    const calls = [store.get("n"), store.set("k", "v"), inThread.get("n")];
    const errors = await Promise.all(calls.map((call) => call.catch((error) => error)));
    expect(errors).toEqual(times(3, () => withCode("STORE_FAILED", "no answer came in 2000 ms")));
    redis.signal("SIGCONT");
    expect(await store.incr("n")).toBe(1);
  },
);

test("a call that is cut off fails, and is not sent again", async () => {
  const { redis, store } = await withRedis();
  await store.get("n");
  redis.signal("SIGSTOP");
  const cutOff = store.incr("n").catch((error) => error);
  await redis.kill();
  await redis.start();
  expect([await cutOff, await store.get("n")]).toEqual([withCode("STORE_FAILED"), undefined]);
});

test("a thread that waits for Redis is freed when its client goes", async () => {
  const { redis, server, store } = await withRedis();
  await store.get("n");
  redis.signal("SIGSTOP");
  const client = await rawClient(server, head("GET /count"));
  await until(() => server.pool().threads.some(({ state }) => state === "calling"));
  client.socket.destroy();
  await server.logged(/unwound: the request was cancelled/);
  redis.signal("SIGCONT");
});

test("a handler can still use a store after its client has gone", async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.kill());
  const undo = threaded(`const store = session.api.store("main");
    try { session.sleep(1e6); } finally { store.incr("a"); store.incr("a"); }`);
  const server = await serve({ stores: { main: { url: redis.url } }, modules: { undo } });
  const client = await rawClient(server, head("GET /"));
  await until(() => server.pool().threads.some(({ state }) => state === "sleeping"));
  client.socket.resetAndDestroy();
  await server.logged(/unwound: the request was cancelled/);
  expect(await server.engine.core.sharedApi.store("main").incr("a")).toBe(3);
});

test("a stalled event loop is not taken for an outage", async () => {
  const { redis, store } = await withRedis();
  await store.get("n");
  redis.signal("SIGSTOP");
  const sum = store.incr("n");
  for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
  redis.signal("SIGCONT");
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);
  expect(await sum).toBe(1);
});

test("a wrong password is named as the cause, and never shown", async () => {
  const { store } = await withRedis(({ port }) => `redis://:not-this@127.0.0.1:${port}`);
  for (const error of [
    await store.get("k").catch((error) => error),
    await store.get("k").catch((error) => error),
  ]) {
    expect(error).toEqual(withCode("STORE_FAILED", "WRONGPASS"));
    expect(error.message).not.toContain("not-this");
  }
});

test("a database that Redis refuses is an error, and nothing is written to another", async () => {
  const { store, redis } = await withRedis(({ url }) => `${url}/9999`);
  await expect(store.set("k", "v")).rejects.toEqual(withCode("STORE_FAILED", "out of range"));
  expect(await command(redis, "DBSIZE")).toBe(0);
});

async function command(redis, ...words) {
  const client = new Redis(redis.url);
  return client.call(...words).finally(() => client.disconnect());
}

/** Passes each connection on to the port that `portOf` names, and returns its own port. */
async function relay(portOf, { server = createServer(), event = "connection", bytesPerMs = Infinity } = {}) {
  const link = () =>
    new Transform({
      async transform(chunk, _, done) {
        for (let at = 0; at < chunk.length; at += 8192) {
          const piece = chunk.subarray(at, at + 8192);
          await new Promise((resolve) => setTimeout(resolve, piece.length / bytesPerMs));
          this.push(piece);
        }
        done();
      },
    });
  server.on(event, (near) => {
    const far = connect(portOf(near), "127.0.0.1");
    for (const socket of [near, far]) socket.on("error", () => {});
    near.pipe(link()).pipe(far).pipe(link()).pipe(near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

test("after a failover, calls reach the new primary, each once and in order", async () => {
  const next = await startRedis();
  onTestFinished(() => next.kill());
  let primary: { port: number };
  const { redis, store } = await withRedis(async (first) => {
    primary = first;
    return `redis://:${first.password}@127.0.0.1:${await relay(() => primary.port)}`;
  });
  await store.set("k", "old");
  await command(redis, "REPLICAOF", "127.0.0.1", await relay(() => next.port));
  await expect(store.incr("n")).rejects.toEqual(withCode("STORE_FAILED", "READONLY"));
  await store.get("k");
  primary = next;
  const calls = [store.incr("n"), store.get("n"), store.set("k", "new"), store.get("k"), store.incr("n")];
  expect(await Promise.all(calls)).toEqual([1, "1", undefined, "new", 2]);
});

test("a large value crosses a slow link both ways", { timeout: 30_000 }, async () => {
  const { store } = await withRedis(
    async ({ port, password }) =>
      `redis://:${password}@127.0.0.1:${await relay(() => port, { bytesPerMs: 100 })}`,
  );
  const value = "v".repeat(300_000);
  expect(await Promise.all([store.set("k", value), store.get("k"), store.incr("n")])).toEqual([
    undefined,
    value,
    1,
  ]);
});

test("a Redis that freezes during a large write is not taken for a slow link", {
  timeout: 30_000,
}, async () => {
  const { redis, store } = await withRedis();
  await store.get("k");
  redis.signal("SIGSTOP");
  await expect(store.set("k", new Uint8Array(8e6))).rejects.toEqual(withCode("STORE_FAILED", "no answer"));
});

test("TLS names the host in the handshake", async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.kill());
  const extensions = [{ name: "subjectAltName", altNames: [{ type: 2, value: "localhost" }] }];
  const pems = await generate([{ name: "commonName", value: "localhost" }], {
    keyType: "ec",
    algorithm: "sha256",
    extensions,
  });
  const trusted = join(temporaryFolder(), "ca.pem");
  writeFileSync(trusted, pems.cert);
  const names = [];
  const server = createTlsServer({ key: pems.private, cert: pems.cert });
  const port = await relay(({ servername }) => names.push(servername) && redis.port, {
    server,
    event: "secureConnection",
  });
  const script = `
    import { Stores } from ${JSON.stringify(new URL("../../dist/shm/stores/stores.js", import.meta.url).href)};
    const stores = new Stores(".", { s: { url: "rediss://:${redis.password}@localhost:${port}" } });
    console.log("%s", String(await stores.run({ store: "s", op: "incr", key: "n", by: 7, ttlMs: 0 })));
    await stores.close();`;
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: trusted };
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", script], {
    env,
  });
  expect([stdout, names]).toEqual(["7\n", ["localhost"]]);
});
