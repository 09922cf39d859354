import { expect, test } from "vitest";
import { times } from "../notifiers/threads.js";
import { example, serve, until } from "../support/server.js";

/** A window that no test run outlasts. */
const YEARS = 999_999_999;

const limiter = (params, rest = {}) =>
  serve({
    trustProxy: ["127.0.0.1"],
    modules: { ratelimit: { path: example("ratelimit"), params } },
    ...rest,
  });
const from = (address: string) => ({ headers: { "x-forwarded-for": address } });

test("hitcounter gives each request its own number, with no race", async () => {
  const server = await serve({ race: true, modules: { hitcounter: example("hitcounter") } });
  const counts = await Promise.all(times(200, async () => Number((await server.fetch("/")).text)));
  expect(counts.sort((a, b) => a - b)).toEqual(times(200, (index) => index + 1));
  expect(await server.engine.race.reports()).toEqual([]);
});

test("ratelimit lets exactly `limit` requests of each address through, with no race", async () => {
  const server = await limiter({ limit: 25, window_seconds: YEARS }, { race: true });
  const responses = await Promise.all(times(100, () => server.fetch("/")));
  const passed = responses.filter(({ status }) => status === 200);
  expect(passed.map(({ text }) => text).sort()).toEqual(times(25, (left) => `${left} left\n`).sort());
  const refused = responses.filter(
    ({ status, headers }) => status === 429 && Number(headers["retry-after"]) > 0,
  );
  expect(refused).toHaveLength(75);
  expect((await server.fetch("/", from("192.0.2.1"))).text).toBe("24 left\n");
  expect(await server.engine.race.reports()).toEqual([]);
});

test("ratelimit starts afresh in the next window, and forgets the old one", async () => {
  const server = await limiter({ limit: 1, window_seconds: 1 });
  await server.fetch("/", from("192.0.2.1"));
  await until(async () => (await server.fetch("/")).status === 429);
  await until(async () => (await server.fetch("/")).status === 200);
  const counts = server.engine.core.sharedApi.shm_htable_init(undefined, "ratelimit 1");
  expect(counts.entries().map(([key]) => String(key))).toEqual([expect.stringMatching(/^\d+ 127\.0\.0\.1$/)]);
});

test("ratelimit with a full table refuses new addresses, and still counts known ones", async () => {
  const server = await limiter({ window_seconds: YEARS });
  const pool = server.engine.core.sharedApi.shm_pool_init(`ratelimit ${YEARS}`, 1024);
  expect((await server.fetch("/")).text).toBe("9 left\n");
  while (pool.alloc(1) !== 0);
  expect((await server.fetch("/", from("192.0.2.1"))).status).toBe(503);
  expect((await server.fetch("/")).text).toBe("8 left\n");
});

test("ratelimit refuses a limit that is no number", async () => {
  await expect(limiter({ limit: "many" })).rejects.toThrow(/limit must be a whole number/);
});
