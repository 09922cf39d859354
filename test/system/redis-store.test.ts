import { createClient, RESP_TYPES } from "@redis/client";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { times, withCode } from "../notifiers/threads.js";
import { STORED_FORMS, storeCaller, storeSuite, threadStoreOf } from "../shm/store-suite.js";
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
  const url = urlOf(redis);
  const server = await serve({
    stores: { main: { url }, "A:b": { url } },
    modules: { caller: storeCaller, count: threaded('session.api.store("main").incr("n");') },
  });
  const api = server.engine.core.sharedApi;
  return { redis, server, api, store: api.store("main"), inThread: threadStoreOf(server) };
}

test("keys and values are in the documented format, both ways", async () => {
  const { redis, api } = await withRedis();
  const raw = await createClient({ url: redis.url }).connect();
  onTestFinished(() => raw.destroy());
  const store = api.store("A:b");
  for (const [key, value, hex] of STORED_FORMS) {
    await store.set(key, value);
    const stored = await raw
      .withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer })
      .get(`heddle:%41%3ab:${key}`);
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
