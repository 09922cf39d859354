import { connect } from "node:net";
import { expect, test } from "vitest";
import { startServer } from "../../dist/testing.js";
import { example, serve, threaded, until } from "../support/server.js";

const WORDS = `const words = (api) => new Int32Array(api.shared_buffer("words", 64));`;
const POOL = `const pool = (api) => api.shm_pool_init("pool", 4096);`;

async function start(module: string | object, options = {}) {
  const server = await serve({ race: true, modules: { m: module }, ...options });
  return {
    ...server,
    async get(...paths: string[]) {
      for (const path of paths) expect((await server.fetch(path)).status).toBe(200);
    },
    /** On a connection of its own, to its end. */
    async visit() {
      const socket = connect(server.port, "127.0.0.1");
      socket.write("GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n");
      expect((await socket.toArray()).join()).toMatch(/^HTTP\/1.1 200/);
      await until(() => server.engine.stats().connections === 0);
    },
    async races() {
      await server.close();
      return server.engine.race!.reports();
    },
  };
}

test("two requests in turn on one thread reveal the example's race, and its fix is clean", async () => {
  const config = {
    race: true,
    pools: { default: { minThreads: 1, maxThreads: 1 } },
    log: { level: "silent" },
  };
  const [racy, fixed] = await Promise.all(
    ["racycounter", "racycounter-fixed"].map(async (name) => {
      const server = await startServer({ ...config, modules: [example(name)] } as any);
      try {
        for (const count of ["1\n", "2\n"]) expect(await (await server.fetch("/a?b")).text()).toBe(count);
      } finally {
        await server.close();
      }
      return server.races();
    }),
  );
  const file = example("racycounter");
  expect(fixed).toEqual([]);
  expect(racy).toMatchObject([
    {
      kind: "data-race",
      memory: "racycounter",
      offset: 0,
      accesses: [
        { op: "read", requestLine: "GET /a?b", stack: [{ file, line: 10, column: 21 }] },
        { op: "write", requestLine: "GET /a?b", stack: [{ file, line: 11, column: 7 }] },
      ],
    },
  ]);
  const [now, before] = racy[0].accesses;
  expect(now.thread).toBe(before.thread);
  expect(now.request).toBeGreaterThan(before.request!);
});

test.each(["HTTP", "L4", "IP"])("a block in %s data may be freed by its release", async (level) => {
  const server = await start(
    threaded(
      `const { api } = session;
      const offset = session.get_module_data(LEVEL) ?? pool(api).alloc(8);
      if (session.get_module_data(LEVEL) === undefined) {
        pool(api).off2ptr(offset, 8).fill(1);
        session.set_module_data(LEVEL, offset);
      }
      session.append_resp_body(pool(api).off2ptr(offset, 8));`,
      {
        top: `${POOL} const LEVEL = lsi.LSI_DATA_${level};`,
        fields: `init_pf(api) { api.init_module_data((offset) => pool(api).free(offset, 8), LEVEL); }`,
      },
    ),
  );
  await server.visit();
  await server.get("/", "/");
  expect(await server.races()).toEqual([]);
  expect(server.engine.race!.accessesChecked()).toBeGreaterThanOrEqual(5);
});

test("a connection's hooks come before and after its requests, and hide no race between them", async () => {
  const server = await start(
    threaded(
      `const { api } = session;
      pool(api).off2ptr(session.get_module_data(lsi.LSI_DATA_L4), 8)[0]++;
      api.mutex("m").run(() => {});
      words(api)[0]++;`,
      {
        top: WORDS + POOL,
        fields: `serverhook: [
          { index: lsi.LSI_HKPT_L4_BEGINSESSION, cb({ api, session }) {
            const offset = pool(api).alloc(8);
            pool(api).off2ptr(offset, 8).fill(1);
            session.set_module_data(lsi.LSI_DATA_L4, offset);
          } },
          { index: lsi.LSI_HKPT_L4_ENDSESSION, cb({ api, session }) {
            api.mutex("m").run(() => pool(api).free(session.get_module_data(lsi.LSI_DATA_L4), 8));
          } },
        ]`,
      },
    ),
  );
  for (const _ of [1, 2, 3]) await server.visit();
  expect(await server.races()).toMatchObject([{ kind: "data-race", memory: "words" }]);
});

test("a buffer that parse_config makes is checked", async () => {
  const source = threaded(`session.get_config().counts[1]++`, {
    fields: `config_parser: {
      config_keys: [{ config_key: "size" }],
      parse_config: ([{ val }]) => ({ counts: new Int32Array(new SharedArrayBuffer(+val)) }),
    }`,
  });
  const server = await start({ source, params: { size: "8" } });
  await server.get("/", "/");
  expect(await server.races()).toMatchObject([{ kind: "data-race", offset: 4 }]);
});

test("whoever takes a dead thread's lock comes after it, and checking goes on in the new thread", async () => {
  const server = await start(
    threaded(
      `const { api } = session;
      if (session.get_req_uri() === "/racy") return void words(api)[1]++;
      api.mutex("m").run(() => {
        words(api)[0]++;
        if (session.get_req_uri() === "/die") process.exit(1);
      });`,
      { top: WORDS },
    ),
    { threads: 1 },
  );
  await server.get("/racy");
  expect((await server.fetch("/die")).status).toBeGreaterThanOrEqual(500);
  await server.get("/", "/racy");
  expect(await server.races()).toMatchObject([{ offset: 4 }]);
});

test("a thread's clean-up follows its requests, and the exit hook follows all", async () => {
  const server = await start(
    threaded(`Atomics.add(words(session.api), 0, 1)`, {
      top: WORDS,
      fields: `thread_init(api) { api.register_thread_cleanup(() => api.log.info("saw %d", words(api)[0])); },
      serverhook: [{ index: lsi.LSI_HKPT_WORKER_ATEXIT, cb: ({ api }) => void words(api).fill(0) }]`,
    }),
    { threads: 1 },
  );
  await server.get("/", "/");
  expect(await server.races()).toEqual([]);
  expect(server.engine.race!.accessesChecked()).toBe(4);
});

test("an inversion over locks that are named after data is one report", async () => {
  const server = await start(
    threaded(`const [, from, to] = session.get_req_uri();
      session.api.mutex(from).run(() => session.api.mutex(to).run(() => {}));`),
  );
  await server.get("/ab", "/ba", "/cd", "/dc", "/ef", "/fg", "/ge");
  expect(await server.races()).toMatchObject([{ kind: "lock-order", memory: "a, b" }]);
});

test("many overlapping requests that share memory rightly raise no report and lose no count", async () => {
  const server = await start(
    threaded(
      `const { api } = session;
      const body = session.read_req_bytes();
      // Looked up first: that asks the loop, which may be blocked on this very lock.
      const counts = words(api);
      api.mutex("m").run(() => counts[0]++);
      const table = api.shm_htable_init(api.shm_pool_init("tables", 1 << 16), "t");
      table.set(body, body);
      table.incr("all");
      table.delete(body);
      api.once("o").call(() => void words(api).fill(1, 8));
      session.append_resp_body(String(words(api)[9]));`,
      { top: WORDS, handler: `on_clean_up({ api }) { api.mutex("m").run(() => words(api)[0]++); }` },
    ),
    { threads: 4 },
  );
  const client = async (key: number) => {
    for (let i = 0; i < 50; i++) expect((await server.fetch("/", { body: `${key % 3}` })).text).toBe("1");
  };
  await Promise.all(Array.from({ length: 12 }, (_, key) => client(key)));
  await server.idle();
  expect(server.words()[0]).toBe(1200);
  expect(await server.races()).toEqual([]);
});

test("servers in one process keep their findings apart", async () => {
  const racy = threaded(`words(session.api)[0]++`, { top: WORDS });
  const [one, two] = [await start(racy), await start(racy)];
  const plain = await serve({ modules: { m: racy } });
  for (const server of [one, two, plain, plain, two]) await server.fetch("/");
  expect(await one.races()).toEqual([]);
  expect(await two.races()).toHaveLength(1);
});
