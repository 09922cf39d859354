import { availableParallelism } from "node:os";
import { expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { openGate, serve, until } from "../support/server.js";
import { GATED, handler, hasProc, settled, threadIds, times } from "./stress.js";

const CORES = availableParallelism();
const countCleanUps = `thread_init(api) {
  const words = new Int32Array(api.shared_buffer("words", 64));
  api.register_thread_cleanup(() => Atomics.add(words, 3, 1));
}`;

test.each([
  ["a call of the engine", GATED],
  ["a call that the engine cannot see", "Atomics.add(words, 1, 1); Atomics.wait(words, 0, 0);"],
])("a pool blocked in %s grows to maxThreads, and shrinks when idle", async (_, body) => {
  const server = await serve({
    modules: { blocked: handler(body, { fields: countCleanUps }) },
    pools: { default: { minThreads: 1, maxThreads: 5, idleTimeout: 200 } },
  });
  expect(threadIds(server)).toHaveLength(1);
  const answers = times(8, () => server.fetch("/"));
  await until(() => server.words()[1] === 5 && server.pool().queued === 3);
  expect(threadIds(server)).toHaveLength(5);
  openGate(server.words());
  for (const { status } of await Promise.all(answers)) expect(status).toBe(200);

  // A trickle of requests must not keep them all in work.
  await until(async () => (await server.fetch("/")).status === 200 && server.words()[3] >= 3);
  await settled(server, 1);
  expect(server.pool().deaths).toBe(0);
});

test.runIf(hasProc && CORES <= 8)("a pool that computes on every core does not grow", async () => {
  const compute = handler("for (const end = performance.now() + 25; performance.now() < end; );");
  const server = await serve({
    modules: { compute },
    pools: { default: { minThreads: CORES, maxThreads: CORES + 8 } },
  });
  await Promise.all(times(CORES * 40, () => server.fetch("/")));
  expect(threadIds(server)).toHaveLength(CORES);
});

test.runIf(CORES <= 8)("a short request gets by long computations", async () => {
  const compute = handler("if (query) for (Atomics.add(words, 1, 1); !Atomics.load(words, 0); );");
  const server = await serve({
    modules: { compute },
    pools: { default: { minThreads: CORES, maxThreads: CORES + 8 } },
  });
  const long = times(CORES, () => server.fetch("/?long"));
  await until(() => server.words()[1] === CORES);
  expect((await server.fetch("/")).status).toBe(200);
  expect(threadIds(server)).toHaveLength(CORES + 1);
  openGate(server.words());
  await Promise.all(long);
});

test("a pool with minThreads 0 has threads only while it has work", async () => {
  const server = await serve({
    modules: { hello: handler(`say("hello");`) },
    pools: { default: { minThreads: 0, maxThreads: 2, maxQueue: 0, idleTimeout: 20 } },
  });
  for (let round = 0; round < 3; round++) {
    await settled(server, 0);
    expect((await server.fetch("/")).text).toBe("hello");
  }
});

test("a request that comes as the last thread retires is served", async () => {
  const server = await serve({
    modules: { hello: handler(`say("hello");`) },
    pools: { default: { minThreads: 0, maxThreads: 1, idleTimeout: 1 } },
  });
  const PHASES = ["serving", "exiting", "gone"];
  for (let round = 0; round < 12; round++) {
    expect((await server.fetch("/")).text).toBe("hello");
    // The next request meets the thread as it is told to retire, as it exits, or when it is gone.
    const { threads } = server.engine.pools.byName.get("default");
    await until(() => threads.every(({ phase }) => PHASES.slice(round % 3).includes(phase)));
  }
});

test("maxRequests recycles threads between requests, with their clean-ups, and loses none", async () => {
  const server = await serve({
    modules: { who: handler("say(threadId);", { fields: countCleanUps }) },
    pools: { default: { minThreads: 2, maxThreads: 2, maxRequests: 10 } },
  });
  const answers = await Promise.all(times(100, () => server.fetch("/")));
  expect(answers.filter(({ status }) => status !== 200)).toEqual([]);
  const served = new Map<string, number>();
  for (const { text } of answers) served.set(text, (served.get(text) ?? 0) + 1);
  expect(Math.max(...served.values())).toBe(10);
  const spent = [...served.values()].filter((count) => count === 10).length;
  await until(() => server.words()[3] === spent);
  await settled(server, 2);
  expect(server.pool().deaths).toBe(0);
});

test("slow requests to a module that has always been quick hold up no other while a thread is idle", async () => {
  const server = await serve({
    modules: { either: handler(`if (query) { ${GATED} } else say("quick");`) },
    threads: 6,
  });
  const many = 2000;
  const client = await rawClient(server, head("GET /").repeat(many));
  await until(() => server.pool().completed === many);
  const others = await rawClient(server, head("GET /?slow").repeat(5) + head("GET /"));
  await until(() => server.pool().completed === many + 1);
  openGate(server.words());
  await others.received(/(through.*){5}quick/s);
  client.socket.destroy();
});
