import { describe, expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { example, serve, until } from "../support/server.js";
import { DOWNLOAD, handler, MiB, settled, states, threadIds, times } from "./stress.js";

const hello = example("mthello");
const pools = (runTimeout: number, threads = 1) => ({
  default: { minThreads: threads, maxThreads: threads, runTimeout },
});
const deadlineLine = (server) => server.logged(/passed its run deadline/);

describe("the run deadline", () => {
  test("gives 504, logs where the thread is, and lets the handler unwind", async () => {
    const nap = handler("try { takeNap(session); } finally { Atomics.add(words, 0, 1); }", {
      top: "function takeNap(session) { session.sleep(1e6); }",
    });
    const server = await serve({ modules: { nap, hello }, pools: pools(200) });
    const before = threadIds(server);
    expect((await server.fetch("/nap")).status).toBe(504);
    expect(await deadlineLine(server)).toMatchObject({
      module: "nap",
      uri: "/nap",
      thread: before[0],
      stack: expect.stringMatching(/at takeNap \(.*nap\.ts:3:/),
    });
    expect((await server.fetch("/hello")).status).toBe(200);
    expect(server.words()[0]).toBe(1);
    expect(threadIds(server)).toEqual(before);
    expect(server.pool()).toMatchObject({ runTimeouts: 1, deaths: 0 });
  });

  test("terminates and replaces threads that do not let go, and tells each one's stack", async () => {
    const stuck = {
      spin: handler("spinForever();", { top: "function spinForever() { for (;;); }" }),
      wait: handler("waitForever(words);", {
        top: "function waitForever(words) { Atomics.wait(words, 0, 0); }",
      }),
      deaf: handler("for (;;) try { session.sleep(1e6); } catch { Atomics.wait(words, 0, 0, 50); }"),
      promise: handler("await new Promise(() => {});"),
    };
    const server = await serve({ modules: { ...stuck, hello }, pools: pools(200, 4) });
    const before = threadIds(server);
    const answers = await Promise.all(Object.keys(stuck).map((name) => server.fetch(`/${name}`)));
    expect(answers.map(({ status }) => status)).toEqual([504, 504, 504, 504]);
    // The clients have their answers while the threads are still there.
    expect(threadIds(server)).toEqual(before);
    await until(() => server.pool().deaths === 4);
    await settled(server, 4);
    expect(threadIds(server).filter((id) => before.includes(id))).toEqual([]);
    expect((await server.fetch("/hello")).status).toBe(200);
    expect(
      Object.fromEntries(
        server
          .logs()
          .filter(({ stack }) => stack)
          .map(({ module, stack }) => [module, stack]),
      ),
    ).toEqual({
      spin: expect.stringMatching(/^ +at spinForever \(.*spin\.ts:3:/),
      wait: expect.stringMatching(/^ +at Atomics\.wait .*\n +at waitForever \(.*wait\.ts:3:/),
      deaf: expect.stringContaining("deaf.ts"),
      promise: expect.stringContaining("in its event loop"),
    });
  });

  test("ends a deadlock without losing a thread or a lock", async () => {
    const both = handler(`
      const [first, second] = [...query].map((name) => session.api.mutex(name));
      first.run(() => {
        Atomics.add(words, 1, 1);
        while (Atomics.load(words, 1) < 2) session.sleep(1);
        second.run(() => { if (!Atomics.load(words, 0)) session.sleep(1e6); });
      });`);
    const server = await serve({ modules: { both }, pools: pools(500, 2) });
    const answers = await Promise.all([server.fetch("/?ab"), server.fetch("/?ba")]);
    expect(answers.map(({ status }) => status)).toEqual([504, 504]);
    await server.idle();
    Atomics.store(server.words(), 0, 1);
    expect((await server.fetch("/?ab")).status).toBe(200);
    expect(server.pool().deaths).toBe(0);
  });

  test("replaces a thread in a native call without waiting for the call", async () => {
    const native = handler(
      `execFileSync("sh", ["-c", 'while [ -e "$0" ]; do sleep 0.05; done', session.api.get_server_root() + "/hold"]);`,
      {
        top: `import { execFileSync } from "node:child_process";`,
      },
    );
    const server = await serve({ modules: { native, hello }, files: { hold: "" }, pools: pools(200) });
    expect((await server.fetch("/native")).status).toBe(504);
    expect((await deadlineLine(server)).stack).toContain("native call");
    expect((await server.fetch("/hello")).status).toBe(200);
    await server.idle();
    expect(server.pool().deaths).toBe(1);
  });

  test("cuts a response that has begun, and lets one that has ended stand", async () => {
    const late = handler(`say("begun"); query ? session.end_resp() : session.flush(); session.sleep(1e6);`);
    const server = await serve({ modules: { late }, pools: pools(200) });
    await expect(server.fetch("/")).rejects.toThrow();
    expect((await server.fetch("/?ended")).text).toBe("begun");
    await server.idle();
    expect(server.pool()).toMatchObject({ runTimeouts: 2, deaths: 0 });
  });

  test("is restarted by set_timeout, for that request alone", async () => {
    const nap = handler(`if (query) session.set_timeout(Number(query)); session.sleep(900); say("woke");`);
    const server = await serve({ modules: { nap }, pools: pools(300) });
    expect((await server.fetch("/?30000")).text).toBe("woke");
    expect((await server.fetch("/")).status).toBe(504);
  });

  test("does not count time in the queue", async () => {
    const nap = handler("if (query) { session.set_timeout(30000); session.sleep(1200); }");
    const server = await serve({ modules: { nap }, pools: pools(500) });
    const long = server.fetch("/?long");
    await until(() => states(server).includes("sleeping"));
    expect([(await server.fetch("/")).status, (await long).status]).toEqual([200, 200]);
  });

  test("does not count time blocked on the client", async () => {
    const modules = { sum: example("mtsha256"), download: DOWNLOAD };
    const server = await serve({ modules, pools: pools(2000, 2), limits: { respSpool: 0 } });
    const upload = await rawClient(server, `${head("POST /sum", "Content-Length: 2")}a`);
    const download = await server.open(`/download?${12 * MiB}`);
    await until(() => `${states(server).sort()}` === "reading,writing");
    await until(() => server.pool().threads.every(({ request }) => request.ms > 2200));
    upload.send("b");
    expect(await upload.received(/\r\n\r\n/)).toMatch(/^HTTP\/1.1 200/);
    expect((await download.body.arrayBuffer()).byteLength).toBe(12 * MiB);
  });
});

describe("a thread that dies", () => {
  const hang = "await new Promise(() => {});";

  test.each([
    ["process.exit", "process.exit(3);", /exited with code:? 3/],
    ["a stray throw", `setTimeout(() => { throw new Error("stray throw"); }); ${hang}`, /stray throw/],
    ["a stray rejection", `Promise.reject(new Error("stray rejection")); ${hang}`, /stray rejection/],
    [
      "the heap limit",
      "for (const kept = []; ; ) kept.push(JSON.parse(JSON.stringify('x'.repeat(4000))));",
      /memory limit/,
    ],
  ])("of %s fails its own request alone, and frees its locks", async (_, death, logLine) => {
    const mortal = handler(
      `const lock = session.api.mutex("m"); say(lock.lock()); if (query) { ${death} } lock.unlock();`,
    );
    const resourceLimits = { maxOldGenerationSizeMb: 48 };
    const server = await serve({
      modules: { mortal },
      pools: { default: { minThreads: 1, maxThreads: 1, resourceLimits } },
    });
    const client = await rawClient(
      server,
      head("GET /?die") + head("GET /") + head("GET /", "Connection: close"),
    );
    expect(await client.closed()).toMatch(/^HTTP\/1.1 500.*HTTP\/1.1 200.*owner-died.*HTTP\/1.1 200.*ok$/s);
    await server.logged(logLine);
    expect(server.pool().deaths).toBe(1);
  });

  test("after its head was sent cuts the response", async () => {
    const server = await serve({
      modules: { mortal: handler(`say("half"); session.flush(); process.exit();`) },
    });
    await expect(server.fetch("/")).rejects.toThrow();
  });

  test("while idle is replaced, and fails no request", async () => {
    const mortal = handler(`if (query) setTimeout(() => { throw new Error("later"); }, 10);`);
    const server = await serve({ modules: { mortal }, threads: 1 });
    expect((await server.fetch("/?die")).status).toBe(200);
    await until(() => server.pool().deaths === 1);
    expect((await server.fetch("/")).status).toBe(200);
  });

  test("at any step of the hand-off costs at most one request, and never a wrong answer", async () => {
    const echo = handler("say(query); say(session.read_req_text());");
    const server = await serve({ modules: { echo }, threads: 3 });
    const pool = server.engine.pools.byName.get("default");
    let done = false;
    let failed = 0;
    const clients = times(16, async (client) => {
      for (let round = 0; !done; round++) {
        const query = `${client}-${round}`;
        const body = query.repeat(round % 4 === 0 ? 5000 : 1);
        const { status, text } = await server.fetch(`/?${query}`, { body });
        if (status === 500) failed++;
        else expect(text).toBe(query + body);
      }
    });
    const kills = 12;
    for (let kill = 0; kill < kills; kill++) {
      const victim = await until(() => pool.threads.find(({ served }) => served > kill));
      pool.stopped(victim, "the test ended it");
    }
    done = true;
    await Promise.all(clients);
    await settled(server, 3);
    expect(failed).toBeLessThanOrEqual(kills);
  });
});

describe("threads that cannot start", () => {
  const init = (body: string) => ({
    fields: `thread_init(api) { const words = new Int32Array(api.shared_buffer("words", 64)); ${body} }`,
  });
  const delays = (server) => server.logs().flatMap(({ msg }) => /next try is in (\d+)/.exec(msg)?.[1] ?? []);
  const dying = handler(`say("up");`, init("if (!Atomics.load(words, 0)) process.exit(1);"));

  test("are retried with backoff, and the pool refuses at once until they can", async () => {
    const server = await serve({ modules: { dying }, threads: 3 });
    expect(await server.fetch("/")).toMatchObject({ status: 503, headers: { "retry-after": "1" } });
    await until(() => delays(server).length >= 3);
    expect(delays(server).slice(0, 3)).toEqual(["100", "200", "400"]);
    Atomics.store(server.words(), 0, 1);
    await settled(server, 3);
    expect((await server.fetch("/")).text).toBe("up");
  });

  test("are forgotten once one serves, so that recycling it refuses nothing", async () => {
    const slowToLeave = `api.register_thread_cleanup(() => Atomics.wait(words, 5, 0, 100));`;
    const modules = {
      dying: handler("", init(`if (!Atomics.load(words, 0)) process.exit(1); ${slowToLeave}`)),
    };
    const server = await serve({
      modules,
      pools: { default: { minThreads: 1, maxThreads: 1, maxRequests: 1 } },
    });
    await until(() => delays(server).length >= 3);
    Atomics.store(server.words(), 0, 1);
    await settled(server, 1);
    for (let round = 0; round < 3; round++) expect((await server.fetch("/")).status).toBe(200);
  });

  test.each([
    ["heap", { maxOldGenerationSizeMb: 4, maxYoungGenerationSizeMb: 1 }, /memory limit/],
    ["a system thread", { stackSizeMb: 2 ** 20 }, /Cannot start a thread: .*EAGAIN/],
  ])("for lack of %s leave the server up", async (_, resourceLimits, logLine) => {
    const modules = { hello, loop: example("hellohandler") };
    const server = await serve({ modules, pools: { default: { minThreads: 1, resourceLimits } } });
    expect((await server.fetch("/hello")).status).toBe(503);
    expect((await server.fetch("/loop")).status).toBe(200);
    await server.logged(logLine);
  });

  test("a thread_init that throws gives 503 for its module alone, and is tried again", async () => {
    const shy = handler(`say("up");`, init(`if (!Atomics.load(words, 0)) throw new Error("no database");`));
    const server = await serve({ modules: { shy, hello }, threads: 1 });
    expect([(await server.fetch("/shy")).status, (await server.fetch("/hello")).status]).toEqual([503, 200]);
    await server.logged(/no database/);
    Atomics.store(server.words(), 0, 1);
    await until(async () => (await server.fetch("/shy")).text === "up");
    expect(server.pool().deaths).toBe(0);
  });
});
