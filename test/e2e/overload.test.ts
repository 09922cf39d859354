import { expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { example, openGate, serve, until } from "../support/server.js";
import { GATED, handler, MiB, times } from "./stress.js";

const gated = handler(GATED);
const pool = (settings) => ({ default: { minThreads: 2, maxThreads: 2, ...settings } });
const BUSY = { status: 503, headers: { "retry-after": "1" } };

async function occupy(server, count: number, path = "/") {
  const answers = times(count, () => server.fetch(path));
  await until(() => server.words()[1] === 2 && server.pool().queued === count - 2);
  return async () => {
    openGate(server.words());
    return (await Promise.all(answers)).map(({ text }) => text);
  };
}

test.each([0, 3])(
  "a pool with maxQueue %d holds that many more than its threads, and refuses the rest",
  async (maxQueue) => {
    const server = await serve({ modules: { gated }, pools: pool({ maxQueue }) });
    const release = await occupy(server, 2 + maxQueue);
    for (const init of [{}, { body: "small" }, { body: Buffer.alloc(4 * MiB) }])
      expect(await server.fetch("/", init)).toMatchObject(BUSY);
    expect(server.pool()).toMatchObject({ refused: 3, queued: maxQueue });
    expect(await release()).toEqual(times(2 + maxQueue, () => "through"));
    expect((await server.fetch("/")).status).toBe(200);
  },
);

test("a flood of refused requests leaves nothing behind, and each is cleaned up once", async () => {
  const cleanUp = `on_clean_up(session) { Atomics.add(new Int32Array(session.api.shared_buffer("words", 64)), 3, 1); }`;
  const server = await serve({
    modules: { gated: handler(GATED, { handler: cleanUp }) },
    pools: pool({ maxQueue: 1 }),
  });
  const release = await occupy(server, 3);
  const client = await rawClient(server, head("GET /").repeat(2999) + head("GET /", "Connection: close"));
  expect((await client.closed()).match(/HTTP\/1.1 503/g)).toHaveLength(3000);
  await until(() => server.engine.stats().sessions === 3);
  expect([server.words()[1], server.words()[3]]).toEqual([2, 3000]);
  await release();
});

test("a request that passes queueTimeout gets 503 and never runs", async () => {
  const server = await serve({ modules: { gated }, pools: pool({ queueTimeout: 500 }) });
  const release = await occupy(server, 2);
  expect(await server.fetch("/")).toMatchObject(BUSY);
  expect(server.pool()).toMatchObject({ queueTimeouts: 1, queued: 0 });
  await release();
  await server.idle();
  expect(server.words()[1]).toBe(2);
});

test("a queued request whose client leaves frees its place", async () => {
  const server = await serve({ modules: { gated }, pools: pool({ maxQueue: 1 }) });
  const release = await occupy(server, 2);
  for (let round = 0; round < 20; round++) {
    const client = await rawClient(server, head("GET /"));
    await until(() => server.pool().queued === 1);
    client.socket.destroy();
    await until(() => server.pool().queued === 0);
  }
  await release();
  expect([server.words()[1], server.pool().refused]).toEqual([2, 0]);
});

test("a full pool holds up no other pool, loop handler or static file", async () => {
  const contexts = ["gated", "other", "loop"].map((name) => ({ uri: `/${name}`, handler: name }));
  const server = await serve({
    modules: { gated, other: handler(`say("other");`, { pool: "other" }), loop: example("hellohandler") },
    files: { "html/page.txt": "page" },
    vhosts: [{ docRoot: "html", contexts }],
    pools: { ...pool({ maxQueue: 4 }), other: { minThreads: 1, maxThreads: 1 } },
  });
  const release = await occupy(server, 6, "/gated");
  const answers = await Promise.all(
    ["/gated", "/other", "/loop", "/page.txt"].map((path) => server.fetch(path)),
  );
  expect(answers.map(({ status }) => status)).toEqual([503, 200, 200, 200]);
  await release();
});

test("pipelined requests, running and queued, each end once when their socket dies", async () => {
  const count = (word) => `Atomics.add(new Int32Array(api.shared_buffer("words", 64)), ${word}, 1);`;
  const counted = handler(GATED, {
    handler: `on_clean_up({ api }) { ${count(3)} }`,
    fields: `serverhook: [{ index: lsi.LSI_HKPT_HTTP_END, cb({ api }) { ${count(4)} } }]`,
  });
  const server = await serve({ modules: { counted } });
  const client = await rawClient(server, head("GET /").repeat(20));
  await until(() => server.pool().queued === 18);
  client.socket.resetAndDestroy();
  await server.idle();
  expect([...server.words().subarray(3, 5)]).toEqual([20, 20]);
  expect(server.pool().deaths).toBe(0);
});
