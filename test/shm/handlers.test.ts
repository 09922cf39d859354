import { describe, expect, test } from "vitest";
import { times } from "../notifiers/threads.js";
import { head, rawClient } from "../support/raw.js";
import { onLoop, openGate, serve, serveForAll, threaded, until } from "../support/server.js";

const WORDS = 'const { api } = session; const words = new Int32Array(api.shared_buffer("words", 64));';

/** Each wait, and the call that holds up a wait with the same name. */
const WAITS = {
  mutex: ["api.mutex(name).lock()", "api.mutex(name).lock()"],
  "async mutex": ["await api.mutex(name).lock_async()", "api.mutex(name).lock()"],
  spinlock: ["api.spinlock(name).lock()", "api.spinlock(name).lock()"],
  reader: ["api.rwlock(name).rdlock()", "api.rwlock(name).wrlock()"],
  writer: ["api.rwlock(name).wrlock()", "api.rwlock(name).rdlock()"],
  semaphore: ["api.semaphore(name, 0).wait()", ""],
  condition: ["api.mutex(name).run(() => api.condition(name).wait(api.mutex(name)))", ""],
  barrier: ["api.barrier(name, 2).wait()", ""],
  once: ["api.once(name).call(() => {})", "api.once(name).call(stay)"],
};
const chosen = (column: number) =>
  `const name = decodeURIComponent(session.get_req_query_string());
  ${Object.entries(WAITS)
    .map(([name, calls]) => `if (name === "${name}") { ${calls[column]} }`)
    .join("\n")}`;

describe("in handlers", async () => {
  const server = await serveForAll({
    modules: {
      hold: threaded(`${WORDS}
        const stay = () => { Atomics.store(words, 1, 1); Atomics.wait(words, 0, 0); };
        ${chosen(1)}
        stay();`),
      wait: threaded(`${WORDS}
        try { ${chosen(0)} } catch (error) { session.log.info("%s ended with %s", session.get_req_query_string(), error.code); throw error; }`),
      loopwait: onLoop(`
        try { session.api.semaphore("none", 0).wait(); } catch (error) { session.append_resp_body(error.code + ": " + error.message); }
        session.end_resp();`),
      forget: threaded(`
        const results = [session.api.mutex("a").lock(0), session.api.rwlock("b").wrlock(0)];
        if (session.get_req_query_string()) throw new Error("on purpose");
        session.append_resp_body(results.join());`),
      die: threaded(`${WORDS}
        api.mutex("mortal").lock();
        Atomics.store(words, 1, 1);
        Atomics.wait(words, 0, 0);
        process.exit(1);`),
      inherit: threaded('session.append_resp_body(session.api.mutex("mortal").run((result) => result));'),
      count: threaded(`${WORDS}
        for (let i = 0; i < 500; i++) api.mutex("count").run(() => words[2]++);
        api.shm_htable_init(undefined, "hits").incr("all");`),
      loopcount: onLoop(`${WORDS}
        await api.mutex("count").lock_async();
        const before = words[2];
        await new Promise(setImmediate);
        words[2] = before + 500;
        api.mutex("count").unlock();
        api.shm_htable_init(undefined, "hits").incr("all");
        session.end_resp();`),
    },
  });
  const words = server.words();
  const locked = () => until(() => server.pool().threads.some(({ state }) => state === "locked"));
  const startHolder = async (path: string) => {
    words.fill(0);
    const response = server.fetch(path);
    await until(() => Atomics.load(words, 1));
    return { response };
  };

  test.each(Object.keys(WAITS))("%s: a wait ends when its client goes", async (name) => {
    const query = encodeURIComponent(name);
    const holder = await startHolder(`/hold?${query}`);
    const client = await rawClient(server, head(`GET /wait?${query}`));
    await locked();
    client.socket.destroy();
    await server.logged(new RegExp(`"${query} ended with HEDDLE_SESSION_ABORTED`));
    openGate(words);
    expect((await holder.response).status).toBe(200);
    await server.idle();
  });

  test("a wait on the loop throws, rather than hang the server", async () => {
    expect((await server.fetch("/loopwait")).text).toMatch(/^HEDDLE_LOOP_BLOCKED: .*semaphore "none"/);
  });

  test("locks that a handler leaves held are released and logged, after a throw too", async () => {
    expect((await server.fetch("/forget?throw")).status).toBe(500);
    for (let i = 0; i < 3; i++) expect((await server.fetch("/forget")).text).toBe("ok,ok");
    const warnings = () =>
      server.logs().filter(({ module, msg }) => module === "forget" && /still held/.test(msg));
    await until(() => warnings().length === 4);
    expect(warnings()[0].msg).toContain('rwlock "b" and mutex "a"');
  });

  test("a dead thread's lock passes on as owner-died", async () => {
    const holder = await startHolder("/die");
    const heir = server.fetch("/inherit");
    await locked();
    openGate(words);
    expect([(await holder.response).status, (await heir).text]).toEqual([500, "owner-died"]);
    await server.logged(/died holding the mutex \\"mortal/);
    expect((await server.fetch("/inherit")).text).toBe("ok");
  });

  test("threads and the loop share a mutex and a table", async () => {
    words.fill(0);
    await Promise.all(times(100, (index) => server.fetch(index % 2 ? "/count" : "/loopcount")));
    const hits = server.engine.core.sharedApi.shm_htable_init(undefined, "hits");
    expect([words[2], hits.incr("all", 0)]).toEqual([50_000, 100]);
  });
});

test("a deadlock ends at runTimeout, and costs no thread", async () => {
  const server = await serve({
    pools: { default: { minThreads: 2, maxThreads: 2, runTimeout: 1500 } },
    modules: {
      cross: threaded(`const { api } = session;
        const [first, second] = session.get_req_query_string();
        api.mutex(first).run(() => { api.barrier("both", 2).wait(); api.mutex(second).run(() => {}); });`),
    },
  });
  const statuses = await Promise.all(["/?ab", "/?ba"].map(async (path) => (await server.fetch(path)).status));
  expect(statuses).toContain(504);
  await server.idle();
  expect(server.pool().deaths).toBe(0);
});

test("a pool grows while its threads wait for locks", async () => {
  const server = await serve({
    pools: { default: { minThreads: 1, maxThreads: 4 } },
    modules: { meet: threaded('session.append_resp_body(session.api.barrier("all", 4).wait());') },
  });
  expect(await Promise.all(times(4, async () => (await server.fetch("/")).text))).toEqual(
    times(4, () => "ok"),
  );
});

describe("under the race detector", () => {
  const TABLE = 'const table = session.api.shm_htable_init(undefined, "t");';
  const POOL = 'const pool = session.api.shm_pool_init("p", 4096);';
  async function kindsFound(body: string) {
    const server = await serve({ race: true, modules: { subject: threaded(body) } });
    for (let i = 0; i < 3; i++) expect((await server.fetch(`/?${i}`)).status).toBe(200);
    await server.idle();
    return [...new Set((await server.engine.race.reports()).map(({ kind }) => kind))];
  }

  test.each([
    [
      "a table's own steps",
      `${TABLE} table.incr("n"); table.read("k"); table.set("k", "x".repeat(50 * table.incr("n")));
      table.entries(); table.delete("gone"); table.add("gone", "1"); if (table.incr("n", 0) > 4) table.clear();`,
    ],
    [
      "memory that is reused",
      `${POOL} const at = pool.alloc(8); pool.off2ptr(at, 8)[0]++; pool.free(at, 8);`,
    ],
    [
      "a block that is handed on through a key",
      `${POOL} ${TABLE}
      const given = table.read("block");
      if (given) pool.off2ptr(Number(given), 8)[0]++;
      const at = pool.alloc(8); pool.off2ptr(at, 8)[0] = 1; table.set("block", String(at));`,
    ],
  ])("nothing is found in %s", async (_, body) => {
    expect(await kindsFound(body)).toEqual([]);
  });

  test.each([
    [
      "data-race",
      "a value changed through its view",
      `${TABLE} table.off2ptr(table.get("k", 8).offset, 8)[0]++;`,
    ],
    [
      "data-race",
      "writes that only other keys' steps lie between",
      `${TABLE} const key = session.get_req_query_string();
      table.incr(key); new Uint8Array(session.api.shared_buffer("b", 1))[0] = 1; table.incr(key);`,
    ],
    [
      "use-after-free",
      "a freed block",
      `${POOL} const at = pool.alloc(8); const view = pool.off2ptr(at, 8); pool.free(at, 8); view[0] = 1;`,
    ],
    [
      "use-after-free",
      "a deleted value",
      `${TABLE} const view = table.off2ptr(table.set("k", "v"), 1); table.delete("k"); session.append_resp_body(String(view[0]));`,
    ],
  ])("a %s is found in %s", async (kind, _, body) => {
    expect(await kindsFound(body)).toEqual([kind]);
  });
});
