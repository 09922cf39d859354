import { describe, expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { example, serve, until } from "../support/server.js";
import { handler, MiB, runProgram, settled, states, threadIds, times } from "./stress.js";

describe("a thread's event loop", () => {
  const ticking = (body: string) =>
    handler(body, {
      fields: `thread_init(api) {
        const words = new Int32Array(api.shared_buffer("words", 64));
        setInterval(() => Atomics.add(words, 3, 1), 1);
      }`,
    });

  test("turns while it is idle", async () => {
    const server = await serve({ modules: { ticking: ticking("") }, threads: 1 });
    await server.fetch("/");
    const before = server.words()[3];
    expect(await until(() => server.words()[3] > before + 20)).toBe(true);
  });

  test("turns between requests when the queue is never empty", async () => {
    const server = await serve({
      modules: { ticking: ticking(`session.sleep(5); say("<" + words[3] + ">");`) },
      threads: 1,
    });
    const client = await rawClient(server, head("GET /").repeat(39) + head("GET /", "Connection: close"));
    expect(new Set((await client.closed()).match(/<\d+>/g)).size).toBeGreaterThan(4);
  });
});

test("bodies stream both ways at once, and a client that does not read holds its own upload back", async () => {
  const server = await serve({ modules: { echo: example("mtaltreadwrite") }, limits: { respSpool: 0 } });
  const client = await rawClient(
    server,
    `${head("POST /?readsize=4", `Content-Length: ${8 + 200 * MiB}`)}ping`,
  );
  await client.received(/ping/);
  client.send("pong");
  await client.received(/pong/);
  client.socket.destroy();

  const deaf = await rawClient(server, head("POST /", `Content-Length: ${200 * MiB}`));
  deaf.socket.pause();
  const piece = Buffer.alloc(MiB);
  let taken = 0;
  const sendMore = () => deaf.socket.write(piece, (error) => error || (++taken < 200 && sendMore()));
  sendMore();
  let looks: number[] = [];
  await until(() => {
    looks = states(server).includes("writing") ? [taken, ...looks] : [];
    return looks[20] === taken;
  });
  expect(taken).toBeLessThan(100);
  deaf.socket.destroy();
});

test("a cancelled handler unwinds, and nothing of it reaches the thread's next request", async () => {
  const echo = handler(`
    try { say(query + session.read_req_text()); }
    catch (error) { Atomics.add(words, 3, error.code === "HEDDLE_SESSION_ABORTED" ? 1 : 1000); throw error; }`);
  const server = await serve({ modules: { echo }, threads: 1 });
  const before = threadIds(server);
  for (let round = 1; round <= 40; round++) {
    const leaver = await rawClient(server, `${head("POST /?stale", "Content-Length: 99999")}stale`);
    await until(() => states(server).includes("reading"));
    const body = `${round}`.repeat(20_000);
    const next = server.fetch("/?fresh", { body });
    leaver.socket.end("late");
    expect((await next).text).toBe(`fresh${body}`);
    expect(server.words()[3]).toBe(round);
  }
  await settled(server, 1);
  expect(threadIds(server)).toEqual(before);
});

describe("in a program of its own", () => {
  const start = (settings = "") =>
    `const server = await createServer({ modules: ["./module.ts"], listeners: [{ port: 0 }], ${settings} });
     await server.listen();`;
  const runWith = (module: string, source: string, flags: string[] = []) =>
    runProgram(source, { files: { "module.ts": module }, flags });

  test.each([[[]], [["--max-old-space-size=256", "--expose-gc", "--title=app"]]])(
    "TypeScript loads in threads under the flags %j, and the process exits by itself after close()",
    async (flags) => {
      const run = runWith(
        handler("const kind: Kind = Kind.Typed; say(Kind[kind]);", { top: "enum Kind { Typed }" }),
        `${start()} console.log("got", await (await fetch(server.url)).text()); await server.close();`,
        flags,
      );
      expect(await run.code).toBe(0);
      expect(run.output).toContain("got Typed");
    },
  );

  test("the process stays for a thread that works on after close() was called", async () => {
    const run = runWith(
      handler(`session.end_resp(); session.sleep(500); console.log("work done");`),
      `${start()} await fetch(server.url); server.close().then(() => console.log("closed"));`,
    );
    expect(await run.code).toBe(0);
    expect(run.output).toMatch(/work done\n.*closed/s);
  });

  test("console and log lines show while their thread is blocked", async () => {
    const run = runWith(
      handler(
        `console.log("to stdout"); console.error("to stderr"); session.log.info("to the log"); Atomics.wait(words, 0, 0);`,
      ),
      `${start()} await fetch(server.url);`,
    );
    const lines = ["to stdout", "to stderr", "to the log"];
    expect(await until(() => lines.every((line) => run.output.includes(line)))).toBe(true);
  });

  test("no shared buffer is made for a request", async () => {
    const counter = `let made = 0;
      globalThis.SharedArrayBuffer = new Proxy(SharedArrayBuffer, { construct: (type, args) => (made++, new type(...args)) });`;
    const run = runWith(
      handler("session.append_resp_body(session.read_req_bytes()); say(made);", { top: counter }),
      `${counter} ${start("pools: { default: { maxThreads: 1 } }")}
       const echo = async () => (await (await fetch(server.url, { method: "POST", body: " ".repeat(300000) })).text()).trim();
       const first = [await echo(), made];
       for (let round = 0; round < 50; round++) await echo();
       console.log("new buffers:", (await echo()) - first[0], made - first[1], "after", made > 0);
       await server.close();`,
    );
    expect(await run.code).toBe(0);
    expect(run.output).toContain("new buffers: 0 0 after true");
  });
});

test("misquoted module parameters stop the start, and name the nearest key", async () => {
  const source = handler("", {
    fields: `config_parser: { config_keys: [{ config_key: "realm" }], parse_config: () => ({}) }`,
  });
  const start = (params) => serve({ modules: { auth: { source, params } } });
  await expect(start(`"realm shop"`)).rejects.toThrow(/modules\.auth\.params.*has a quote in its key/);
  await expect(start("relam shop")).rejects.toThrow(/modules\.auth.*relam.*Did you mean "realm"/);
});

test("many idle threads are all woken by one burst", async () => {
  const meet = handler(
    "Atomics.add(words, 1, 1); while (Atomics.load(words, 1) < Number(query)) session.sleep(1);",
  );
  const server = await serve({ modules: { meet }, threads: 4 });
  for (let round = 1; round <= 25; round++) {
    const answers = await Promise.all(times(4, () => server.fetch(`/?${round * 4}`)));
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
  }
});
