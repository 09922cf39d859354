import { describe, expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { openGate, serve, until } from "../support/server.js";
import { AWAIT_GATE, concurrent, GATED, handler, MiB, threadIds, times } from "./stress.js";

const inFlight = (server) => server.pool().threads.map((thread) => thread.inFlight);
const pools = (threads: number, settings = {}) => ({
  default: { minThreads: threads, maxThreads: threads, ...settings },
});
const STREAM = `say("open"); session.flush(); ${AWAIT_GATE} say("closed");`;

describe("taking requests", () => {
  test("a thread holds as many as concurrency says, for each handler, and the rest wait", async () => {
    const body = `${AWAIT_GATE} say(query);`;
    const server = await serve({
      modules: { a: concurrent(body, { concurrency: 3 }), b: concurrent(body, { concurrency: 2 }) },
    });
    const answers = [
      ...times(8, (n) => server.fetch(`/a?${n}`)),
      ...times(5, (n) => server.fetch(`/b?${n}`)),
    ];
    await until(() => `${inFlight(server)} ${server.pool().queued}` === "5,5 3");
    openGate(server.words());
    expect((await Promise.all(answers)).map(({ text }) => text).join("")).toBe("0123456701234");
    await until(() => `${inFlight(server)}` === "0,0");
  });

  test("open requests take no place in the queue, and are spread over the threads", async () => {
    const server = await serve({ modules: { wait: concurrent(STREAM) }, pools: pools(2, { maxQueue: 0 }) });
    const streams: any[] = [];
    while (streams.length < 40) streams.push(await server.open("/"));
    expect(Math.min(...inFlight(server))).toBeGreaterThan(9);
    openGate(server.words());
    for (const { body } of streams) expect(await body.text()).toBe("openclosed");
  });

  test("a burst larger than the queue is served, but not past what the threads may hold", async () => {
    const server = await serve({
      modules: { wait: concurrent(`${AWAIT_GATE} say("through");`, { concurrency: 20 }) },
      pools: pools(1, { maxQueue: 1 }),
    });
    // A thread's first request may take longer than a burst is given.
    openGate(server.words());
    await server.fetch("/");
    await server.idle();
    server.words()[0] = 0;
    const client = await rawClient(server, head("GET /").repeat(24) + head("GET /", "Connection: close"));
    await until(() => `${inFlight(server)}` === "20" && server.pool().refused === 4);
    openGate(server.words());
    expect((await client.closed()).match(/through/g)).toHaveLength(21);
  });

  test("none waits behind a thread that computes after an await", async () => {
    const compute = `await new Promise(setImmediate); Atomics.add(words, 1, 1); while (!Atomics.load(words, 0));`;
    const server = await serve({
      modules: { mixed: concurrent(`if (query) { ${compute} } say(threadId);`) },
    });
    const long = server.fetch("/?long");
    await until(() => server.words()[1] === 1);
    const quick = await Promise.all(times(20, () => server.fetch("/")));
    openGate(server.words());
    expect(quick.map(({ text }) => text)).not.toContain((await long).text);
  });

  test("a blocking handler prefers a thread with nothing open, and is served if there is none", async () => {
    const server = await serve({
      modules: { stream: concurrent(STREAM), blocking: handler(`if (query) { ${GATED} } say(threadId);`) },
    });
    const streams = [await server.open("/stream")];
    const empty = await until(
      () => inFlight(server).includes(1) && server.pool().threads.find((thread) => thread.inFlight === 0),
    );
    // It is a preference: if the empty thread is slow to wake, the other takes the request.
    await until(async () => {
      for (let count = 0; count < 5; count++)
        expect((await server.fetch("/blocking")).text).toBe(`${empty.id}`);
      return true;
    });
    while (inFlight(server).includes(0)) streams.push(await server.open("/stream"));
    expect((await server.fetch("/blocking")).status).toBe(200);
    await server.logged(/blocking shares pool default with stream/);
    openGate(server.words());
    for (const { body } of streams) expect(await body.text()).toBe("openclosed");
  });
});

describe("reading and writing", () => {
  test("interleaved requests each get their own head, body, output and log context", async () => {
    const echo = concurrent(`
      const buffer = new Uint8Array(50_000);
      await new Promise(setImmediate);
      session.set_resp_header("X-Id", session.get_req_header("x-id"));
      for (let count; (count = session.read_req_body(buffer)) > 0; await new Promise(setImmediate))
        session.append_resp_body(buffer.subarray(0, count));
      session.log.info("served %s", query);`);
    const server = await serve({ modules: { echo }, threads: 1 });
    const sizes = [0, 1, 700, 16_000, 17_000, 70_000, 600_000];
    await Promise.all(
      times(56, async (id) => {
        const body = seededBytes(id, sizes[id % sizes.length]);
        const answer = await server.fetch(`/?${id}`, { method: "POST", body, headers: { "x-id": `${id}` } });
        expect([answer.headers["x-id"], sha256(answer.bytes)]).toEqual([`${id}`, sha256(body)]);
        if (body.length < 65_536) expect(answer.headers["content-length"]).toBe(`${body.length}`);
      }),
    );
    const served = server.logs().filter(({ msg }) => msg.startsWith("served"));
    expect(new Set(served.map(({ session }) => session)).size).toBe(56);
  });

  test("a slow upload and a client that does not read hold up nobody", async () => {
    const app = concurrent(`
      if (query !== "download") return void say("got " + session.read_req_text());
      const piece = Buffer.alloc(${MiB});
      for (let count = 0; count < 40; count++) {
        session.append_resp_body(piece);
        Atomics.store(words, 2, Number(!session.is_resp_buffer_available()));
        await session.drain();
      }`);
    const server = await serve({ modules: { app }, threads: 1, limits: { respSpool: 0 } });
    const upload = await rawClient(server, `${head("POST /", "Content-Length: 4")}ab`);
    const download = await server.open("/?download");
    await until(() => server.words()[2] === 1 && server.pool().waitingUploads === 1);
    expect((await server.fetch("/", { body: "quick" })).text).toBe("got quick");
    upload.send("cd");
    await upload.received(/got abcd/);
    expect((await download.body.arrayBuffer()).byteLength).toBe(40 * MiB);
  });

  test("calls that would block the thread are refused by name", async () => {
    const app = concurrent(`
      try {
        if (query === "sleep") session.sleep(1);
        if (query === "fetch") session.fetch("http://127.0.0.1:" + session.get_local_sockaddr().port);
        if (query === "flood") for (const piece = Buffer.alloc(65536); ; ) session.append_resp_body(piece);
      } catch (error) {
        session.log.info("%s: %s", error.code, error.message);
      }`);
    const server = await serve({ modules: { app }, limits: { respSpool: 0, maxBufferedBody: MiB } });
    await Promise.all([server.fetch("/?sleep"), server.fetch("/?fetch"), server.open("/?flood")]);
    await server.logged(/HEDDLE_INVALID_CALL: session.sleep\(\) would block.*concurrency/);
    await server.logged(/HEDDLE_INVALID_CALL: session.fetch\(\) would block/);
    await server.logged(/HEDDLE_INVALID_CALL: Appending.*session.drain\(\)/);
  });

  test("a client that leaves aborts its own request alone", async () => {
    const app = concurrent(`
      say("open");
      session.flush();
      while (!Atomics.load(words, 0) && !session.is_resp_handler_aborted()) await pause(2);
      Atomics.add(words, 2, 1);
      say("closed");`);
    const server = await serve({ modules: { app }, threads: 1 });
    const [leaver, stayer] = [await rawClient(server, head("GET /")), await server.open("/")];
    await leaver.received(/open/);
    leaver.socket.resetAndDestroy();
    await until(() => server.words()[2] === 1 && `${inFlight(server)}` === "1");
    openGate(server.words());
    expect(await stayer.body.text()).toBe("openclosed");
  });
});

describe("deadlines", () => {
  const app = concurrent(`
    if (query === "stream") { ${STREAM} }
    if (query === "hang") await new Promise(() => {});
    if (query === "spin") { await pause(1); (function spinForever() { for (;;); })(); }`);

  test("a late request is aborted alone, and an idle stream is never late", async () => {
    const server = await serve({ modules: { app }, pools: pools(1, { runTimeout: 200 }) });
    const before = threadIds(server);
    const stream = await server.open("/?stream");
    expect((await server.fetch("/?hang")).status).toBe(504);
    await until(() => server.engine.stats().sessions === 1 && `${inFlight(server)}` === "1");
    openGate(server.words());
    expect(await stream.body.text()).toBe("openclosed");
    expect([threadIds(server), server.pool().runTimeouts, server.pool().deaths]).toEqual([before, 1, 0]);
  });

  test("a stuck thread is terminated with its stack in the log, and its other requests are cut", async () => {
    const server = await serve({ modules: { app }, pools: pools(1, { runTimeout: 200 }) });
    const stream = await server.open("/?stream");
    expect((await server.fetch("/?spin")).status).toBe(504);
    await expect(stream.body.text()).rejects.toThrow();
    expect((await server.logged(/Terminating a thread: its event loop/)).stack).toContain("spinForever");
    expect((await server.fetch("/")).status).toBe(200);
  });
});

describe("locks", () => {
  const counting = (take: string) =>
    concurrent(`
      const lock = session.api.mutex("m");
      const increment = async () => { const count = words[2]; await pause(1); words[2] = count + 1; };
      ${take}`);

  test.each([
    ["lock_async", "await lock.lock_async(); try { await increment(); } finally { lock.unlock(); }"],
    ["run", "await lock.run(increment);"],
  ])("held across an await with %s exclude the requests of every thread", async (_, take) => {
    const server = await serve({ modules: { count: counting(take) } });
    const answers = await Promise.all(times(40, () => server.fetch("/")));
    expect([answers.filter(({ status }) => status !== 200), server.words()[2]]).toEqual([[], 40]);
  });

  test("belong to the request that took them", async () => {
    const app = concurrent(`
      const lock = session.api.mutex("m");
      await pause(1);
      if (query === "hold") { lock.lock(); Atomics.add(words, 1, 1); ${AWAIT_GATE} return; }
      try { say(await lock[query]()); } catch (error) { say(error.message); }`);
    const server = await serve({ modules: { app }, threads: 1 });
    const holder = server.fetch("/?hold");
    await until(() => server.words()[1] === 1);
    expect((await server.fetch("/?lock")).text).toMatch(/another request in this thread, use lock_async/);
    expect((await server.fetch("/?unlock")).text).toMatch(/unlocked by a request that does not hold it/);
    // Neither of those has released it by ending.
    expect((await server.fetch("/?trylock")).text).toBe("false");
    const waiter = server.fetch("/?lock_async");
    await until(() => `${inFlight(server)}` === "2");
    openGate(server.words());
    expect([(await holder).status, (await waiter).text]).toEqual([200, "ok"]);
    await server.logged(/ended with mutex .*still held/);
  });
});

test("what one request enters in its async context reaches no other", async () => {
  const body = `
    const before = who.getStore();
    if (query) who.enterWith(query);
    AWAIT
    say(before + " " + who.getStore());`;
  const top = `import { AsyncLocalStorage } from "node:async_hooks";
    const who = new AsyncLocalStorage();
    who.enterWith("the module");`;
  const modules = {
    sync: handler(body.replace("AWAIT", ""), { top }),
    async: handler(body.replace("AWAIT", "await new Promise(setImmediate);"), { top }),
    many: concurrent(body.replace("AWAIT", "await pause(1);"), { top }),
  };
  const server = await serve({ modules, threads: 1 });
  for (const name of Object.keys(modules)) {
    const users = ["ann", "", "bob", "", ""];
    const answers = await Promise.all(users.map((user) => server.fetch(`/${name}?${user}`)));
    expect(answers.map(({ text }) => text)).toEqual(users.map((user) => `undefined ${user || undefined}`));
  }
});
