import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { moduleOf, openGate, serve, until } from "../support/server.js";
import { AWAIT_GATE, concurrent, handler, hasProc, runProgram, settled, threadIds } from "./stress.js";

const pools = (settings = {}) => ({ default: { minThreads: 1, maxThreads: 1, ...settings } });
const countCleanUps = `thread_init(api) {
  const words = new Int32Array(api.shared_buffer("words", 64));
  api.register_thread_cleanup(() => Atomics.add(words, 3, 1));
}`;

async function leave(server, path = "/") {
  const client = await rawClient(server, head(`GET ${path}`));
  await until(() => server.words()[1] > 0);
  client.socket.resetAndDestroy();
}

describe("a client that leaves", () => {
  test("costs a handler that works on nothing before its run deadline", async () => {
    const app = handler(`Atomics.add(words, 1, 1); Atomics.wait(words, 0, 0); Atomics.add(words, 2, 1);`);
    const server = await serve({ modules: { app }, pools: pools({ runTimeout: 2300 }) });
    await leave(server);
    await server.logged(/passed its run deadline/);
    openGate(server.words());
    await server.idle();
    expect([server.words()[2], server.pool().deaths]).toEqual([1, 0]);
  });

  test("has a stuck thread terminated, and one that awaits ended gently, under cancelTimeout", async () => {
    const app = handler(`Atomics.add(words, 1, 1); if (query) for (;;); await new Promise(() => {});`, {
      fields: countCleanUps,
    });
    const server = await serve({ modules: { app }, pools: pools({ cancelTimeout: 300 }) });
    await leave(server, "/?spin");
    await server.logged(/Terminating a thread: .*cancelTimeout/);
    expect(server.words()[3]).toBe(0);
    server.words()[1] = 0;
    await leave(server);
    await until(() => server.words()[3] === 1);
    await settled(server, 1);
  });
});

describe("a thread that retires", () => {
  test("waits for native work, streams and child processes, but not for intervals and idle sockets", async () => {
    const app = handler(
      `setInterval(() => {}, 10);
       createServer().listen(0, "127.0.0.1");
       const file = join(session.api.get_server_root(), "out");
       process.on("exit", () => Atomics.add(words, 2, 1));
       // The child ends only when the thread has stopped waiting for its interval, and closes the child's input.
       const child = execFile("cat", () => pbkdf2("a", "b", 50_000, 32, "sha512", () => createWriteStream(file).end("all done")));
       say(child.pid);`,
      {
        top: `import { execFile } from "node:child_process";
          import { pbkdf2 } from "node:crypto";
          import { createWriteStream } from "node:fs";
          import { createServer } from "node:net";
          import { join } from "node:path";`,
      },
    );
    const server = await serve({ modules: { app }, pools: pools({ maxRequests: 1, exitTimeout: "1m" }) });
    const { text: pid } = await server.fetch("/");
    await until(() => server.words()[2] === 1);
    expect(readFileSync(join(server.root, "out"), "utf8")).toBe("all done");
    expect([existsSync(`/proc/${pid}`), server.pool().deaths]).toEqual([false, 0]);
  });

  test.runIf(hasProc)("ends a child process that outlasts exitTimeout, and leaves no zombie", async () => {
    const app = handler(`say(spawn("sleep", ["600"]).pid);`, {
      top: `import { spawn } from "node:child_process";`,
    });
    const server = await serve({ modules: { app }, pools: pools({ maxRequests: 1, exitTimeout: 100 }) });
    const { text: pid } = await server.fetch("/");
    await server.logged(/still pending after exitTimeout/);
    await until(() => !existsSync(`/proc/${pid}`));
  });

  test("exits between two native calls of a loop that would never end", async () => {
    const app = handler(
      `process.on("exit", () => Atomics.store(words, 2, 1 + pending));
       void (async () => {
         for (;;) await new Promise((done) => { pending++; pbkdf2("a", "b", 20_000, 32, "sha512", () => done(pending--)); });
       })();`,
      { top: `import { pbkdf2 } from "node:crypto"; let pending = 0;` },
    );
    const server = await serve({ modules: { app }, pools: pools({ maxRequests: 1, exitTimeout: 600 }) });
    await server.fetch("/");
    expect(await until(() => server.words()[2])).toBe(1);
  });

  test("has a successor at once, finishes its requests, and cuts its streams after exitTimeout", async () => {
    const app = concurrent(`
      if (query === "stream") session.flush();
      while (query === "stream" && !session.is_resp_handler_aborted()) await pause(2);
      if (query === "wait") { Atomics.add(words, 1, 1); ${AWAIT_GATE} }
      say(threadId);`);
    const server = await serve({ modules: { app }, pools: pools({ maxRequests: 2, exitTimeout: 200 }) });
    const [first] = threadIds(server);
    const stream = await server.open("/?stream");
    const waiting = server.fetch("/?wait");
    await until(() => server.words()[1] === 1);
    expect((await server.fetch("/")).text).not.toBe(`${first}`);
    await expect(stream.body.text()).rejects.toThrow();
    openGate(server.words());
    expect([(await waiting).text, server.pool().deaths]).toEqual([`${first}`, 0]);
  });

  test("lets an app whose client has just left finish", async () => {
    const app = moduleOf(
      `reqhandler: lsi.nodeHandler((req, res) => {
         Atomics.add(words, 1, 1);
         res.on("close", () => setTimeout(() => Atomics.add(words, 2, 1), 1300));
       }),
       thread_init(api) { words = new Int32Array(api.shared_buffer("words", 64)); }`,
      "let words;",
    );
    const server = await serve({ modules: { app }, pools: pools({ maxRequests: 1 }) });
    await leave(server);
    expect(await until(() => server.words()[2])).toBe(1);
  });

  test("for its heap's size fails no request, and runs its clean-ups", async () => {
    const app = handler(`kept.push(Array(1e6).fill(0.5));`, {
      top: "const kept = [];",
      fields: countCleanUps,
    });
    const server = await serve({ modules: { app }, pools: pools({ maxHeap: "48MiB" }) });
    await until(async () => {
      expect((await server.fetch("/")).status).toBe(200);
      return server.words()[3] > 0;
    });
    await server.logged(/past maxHeap/);
    expect(server.pool()).toMatchObject({ deaths: 0, refused: 0 });
  });

  test("writes its coverage", async () => {
    const run = runProgram(
      `import fs from "node:fs";
       const server = await createServer({ modules: ["./m.mjs"], listeners: [{ port: 0 }] });
       await server.listen();
       await (await fetch(server.url)).text();
       await server.close();
       const reports = fs.readdirSync("coverage").flatMap((name) => JSON.parse(fs.readFileSync("coverage/" + name)).result);
       const functions = reports.filter(({ url }) => url.includes("m.mjs")).flatMap(({ functions }) => functions);
       console.log("calls:", Math.max(...functions.filter((f) => f.functionName === "begin_process").map((f) => f.ranges[0].count)));`,
      { files: { "m.mjs": handler("") }, shell: "export NODE_V8_COVERAGE=coverage" },
    );
    expect([await run.code, run.output]).toEqual([0, expect.stringContaining("calls: 1")]);
  });
});

describe("an uncaught error", () => {
  const stray = `if (query === "throw") setImmediate(() => { throw new Error("stray"); });`;

  test("lets the thread's other requests finish", async () => {
    const app = concurrent(`${stray} if (query === "wait") { Atomics.add(words, 1, 1); ${AWAIT_GATE} }`, {
      fields: countCleanUps,
    });
    const server = await serve({ modules: { app }, pools: pools() });
    const waiting = server.fetch("/?wait");
    await until(() => server.words()[1] === 1);
    await server.fetch("/?throw");
    await server.logged(/An uncaught error ends this thread/);
    openGate(server.words());
    expect((await waiting).status).toBe(200);
    await until(() => server.words()[3] === 1);
  });

  test("is left to a listener of the module's own, as under node", async () => {
    const app = handler(`${stray} say(seen);`, {
      top: "let seen;",
      fields: `thread_init() { process.on("uncaughtException", (error) => { seen = error.message; }); }`,
    });
    const server = await serve({ modules: { app }, pools: pools() });
    await server.fetch("/?throw");
    await until(async () => (await server.fetch("/")).text === "stray");
    expect(server.pool().deaths).toBe(0);
  });
});

test("past maxStuckThreads a pool refuses at once, and recovers when the native call returns", async () => {
  const app = handler(
    `if (query) execFileSync("sh", ["-c", 'while [ -e "$0" ]; do sleep 0.05; done', session.api.get_server_root() + "/hold"], { stdio: "ignore" });`,
    { top: `import { execFileSync } from "node:child_process";` },
  );
  const server = await serve({
    modules: { app },
    files: { hold: "" },
    pools: pools({ runTimeout: 100, maxStuckThreads: 0 }),
  });
  expect((await server.fetch("/?stick")).status).toBe(504);
  await until(() => !server.engine.pools.canServe);
  expect([(await server.fetch("/")).status, server.pool().stuck]).toEqual([503, 1]);
  rmSync(join(server.root, "hold"));
  await settled(server, 1);
  expect([(await server.fetch("/")).status, server.engine.pools.canServe]).toEqual([200, true]);
});

test.runIf(hasProc)(
  "a thread that dies while descriptors are short is replaced when they are back",
  async () => {
    const mortal = `thread_init() { new BroadcastChannel("doom").onmessage = () => process.exit(1); }`;
    const run = runProgram(
      `import fs from "node:fs";
     import { setImmediate as turn } from "node:timers/promises";
     const server = await createServer({ modules: ["./m.mjs"], listeners: [{ port: 0 }], pools: { default: { maxThreads: 1 } } });
     await server.listen();
     const get = async () => { const answer = await fetch(server.url); await answer.text(); return answer.status; };
     await get();
     const held = [];
     const hoard = () => { try { for (;;) held.push(fs.openSync("/dev/null")); } catch {} };
     const doom = new BroadcastChannel("doom");
     for (; server.stats().pools.default.deaths < 3; await turn()) doom.postMessage(hoard());
     for (const fd of held) fs.closeSync(fd);
     doom.close();
     while ((await get()) !== 200);
     console.log("recovered");
     await server.close();`,
      { files: { "m.mjs": handler("", { fields: mortal }) }, shell: "ulimit -n 200" },
    );
    expect([await run.code, run.output]).toEqual([0, expect.stringContaining("recovered")]);
  },
);

describe("a start", () => {
  test.each([1, 0])("with minThreads %d fails if a module loads only on the loop", async (minThreads) => {
    const app = handler("", { top: `process.chdir(".");` });
    await expect(serve({ modules: { app }, pools: pools({ minThreads }) })).rejects.toMatchObject({
      code: "HEDDLE_MODULE_LOAD_FAILED",
      message: expect.stringMatching(/app loads on the event loop, but not in a thread: .*process.chdir/s),
    });
  });

  test("gives packages the workerData and parentPort of a plain worker", async () => {
    const app = handler(
      `for (const message of [null, 1, "ready", { ready: true }, { taskId: 1 }]) parentPort.postMessage(message);
       await new Promise(setImmediate);
       say(JSON.stringify([isMainThread, workerData, parentPort.listenerCount("message"), heard, Piscina.isWorkerThread]));
       parentPort.close();`,
      {
        top: `import { isMainThread, parentPort, workerData } from "node:worker_threads";
          import Piscina from "${import.meta.resolve("piscina")}";
          const heard = [];
          parentPort?.on("message", (message) => heard.push(message));`,
      },
    );
    const server = await serve({ modules: { app }, pools: pools() });
    expect((await server.fetch("/")).json()).toEqual([false, {}, 1, [], false]);
    expect([(await server.fetch("/")).status, server.pool().deaths]).toEqual([200, 0]);
  });
});
