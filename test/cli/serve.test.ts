import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { project } from "../loader/project.js";
import { heddle, isRunning, saying, serve, threaded, until } from "./run.js";

const LIFECYCLE = `serverhook: ["MAIN_INITED", "MAIN_PREFORK", "MAIN_POSTFORK", "WORKER_INIT", "WORKER_ATEXIT", "MAIN_ATEXIT"].map(
  (point) => ({ index: lsi["LSI_HKPT_" + point], cb() { console.log("hook " + point + " " + process.pid); } })),`;

/** Answers with its process id. A request for /hold first waits for a file named "release". */
const worker = threaded(
  `if (session.get_req_uri() === "/hold") { console.log("holding"); while (!existsSync("release")) session.sleep(5); }
   session.append_resp_body(String(process.pid));`,
  `${LIFECYCLE} thread_init(api) { api.register_thread_cleanup(() => console.log("thread clean-up")); },`,
);

describe("starting", () => {
  test("a lone module serves every URI, and nothing is left behind", async () => {
    const { root, path } = project({ "hello.ts": saying("hello"), "tmp/.keep": "" });
    const server = await serve(root, ["hello.ts"], { TMPDIR: path("tmp") });
    expect(await server.get("/any/where")).toBe("hello");
    server.signal("SIGTERM");
    const { code, stdout, stderr } = await server.done;
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    for (const line of stdout.trim().split("\n")) expect(JSON.parse(line)).toHaveProperty("msg");
    expect(readdirSync(root, { recursive: true }).sort()).toEqual(["hello.ts", "tmp", "tmp/.keep"]);
  });

  test("several modules serve their names, and the start-up lines give their URLs", async () => {
    const server = await serve(project({ "a.ts": saying("A"), "b.js": saying("B") }).root, ["a.ts", "b.js"]);
    expect([await server.get("/a"), await server.get("/b")]).toEqual(["A", "B"]);
    await server.sees(`${server.url}/b`);
  });

  test("the working folder's configuration is found, and options override it", async () => {
    const { root } = project({
      "heddle.config.ts": `import { defineConfig } from "heddle";
        export default defineConfig({ listeners: [{ port: 1 }], vhosts: [{ contexts: [{ uri: "/t", handler: "id" }] }] });`,
      "modules/id.ts": threaded(
        "session.sleep(20); session.append_resp_body(String(session.api.thread_id));",
      ),
    });
    const server = await serve(root, ["--threads", "1"]);
    const ids = await Promise.all([1, 2, 3, 4].map(() => server.get("/t")));
    expect([...new Set(ids)]).toEqual([expect.stringMatching(/^\d+$/)]);
  });

  test("module files join those of --config", async () => {
    const { root } = project({
      "conf/site.json": '{ "modules": { "a": {} } }',
      "conf/modules/a.ts": saying("A"),
      "b.ts": saying("B"),
    });
    const server = await serve(root, ["b.ts", "--config", "conf/site.json"]);
    expect([await server.get("/a"), await server.get("/b")]).toEqual(["A", "B"]);
  });

  test.each([
    ["absent.ts", "absent.ts: there is no such file"],
    ["syntax.ts", "syntax.ts:2:9: syntax error"],
    ["bare.ts", "bare.ts is not a valid module: it has no default export"],
    ["--config=bad.json", 'bad.json: workerz: unknown key. Did you mean "workers"?'],
    ["--race-report=absent/races.json", "Cannot write the race report"],
    ["exits.ts", "A worker process ended while it was starting (exit code 3)"],
  ])("%s gives one message and exit 1", async (argument, message) => {
    const { root } = project({
      "syntax.ts": "\nlet a = ;",
      "bare.ts": "export const a = 1;",
      "bad.json": '{ "workerz": 2 }',
      "exits.ts": "export default { init_pf() { process.exit(3); } };",
    });
    const { code, stderr } = await heddle(root, ["serve", argument, "--port=0", "--workers=2"]).done;
    expect(code).toBe(1);
    expect(stderr.trim().split("\n")).toEqual([expect.stringContaining(message)]);
  });

  test.each(["1", "2"])("a port in use gives one message and exit 1, with %s worker(s)", async (workers) => {
    const taken = createServer().listen(0, "127.0.0.1");
    onTestFinished(() => void taken.close());
    await once(taken, "listening");
    const { port } = taken.address();
    const { root } = project({ "a.ts": saying("A") });
    const { code, stderr } = await heddle(root, ["serve", "a.ts", `--port=${port}`, "--workers", workers])
      .done;
    expect(code).toBe(1);
    expect(stderr.trim().split("\n")).toEqual([expect.stringMatching(new RegExp(`${port}.*in use`))]);
  });
});

describe("workers", () => {
  test("the six lifecycle hooks run in order, each in its process, and the workers share the load", async () => {
    const server = await serve(project({ "w.ts": worker }).root, ["w.ts", "--workers", "2"]);
    const pids = new Set<string>();
    await until(async () => pids.add(await server.get()).size === 2);
    server.signal("SIGTERM");
    const hooks = [...(await server.done).stdout.matchAll(/hook (\w+) (\d+)/g)];
    const pointsIn = (pid) => hooks.filter((hook) => hook[2] === String(pid)).map((hook) => hook[1]);
    const fork = ["MAIN_PREFORK", "MAIN_POSTFORK"];
    expect(pointsIn(server.pid)).toEqual(["MAIN_INITED", ...fork, ...fork, "MAIN_ATEXIT"]);
    for (const pid of pids) expect(pointsIn(pid)).toEqual(["WORKER_INIT", "WORKER_ATEXIT"]);
    expect([hooks[0][1], hooks[1][1], hooks.at(-1)?.[1]]).toEqual([
      "MAIN_INITED",
      "MAIN_PREFORK",
      "MAIN_ATEXIT",
    ]);
  });

  test("a worker inherits the environment as an async MAIN_PREFORK leaves it", async () => {
    const hook = `serverhook: [{ index: lsi.LSI_HKPT_MAIN_PREFORK, async cb() {
      await new Promise((done) => setTimeout(done, 200)); process.env.GIFT = "given"; } }],`;
    const { root } = project({ "e.ts": threaded("session.append_resp_body(`${process.env.GIFT}`);", hook) });
    expect(await (await serve(root, ["e.ts"])).get()).toBe("given");
  });

  test("a crashed worker is replaced on the same port, with backoff while it cannot start", async () => {
    const { root, write } = project({ "w.ts": worker });
    const server = await serve(root, ["w.ts"]);
    const first = await server.get();
    write("w.ts", "export default {");
    process.kill(Number(first), "SIGKILL");
    await server.sees("starting another", 3);
    write("w.ts", worker);
    await server.sees("has taken over");
    expect(await server.get()).toMatch(new RegExp(`^(?!${first}$)\\d+$`));
    const delays = [...server.output.stdout.matchAll(/"delay":(\d+)/g)].map((match) => Number(match[1]));
    expect(delays.slice(0, 3)).toEqual([0, 100, 200]);
    expect(server.count("hook MAIN_PREFORK")).toBe(delays.length + 1);
  });

  test.each([
    [
      "a stray throw on its loop",
      'events: { fail() { setImmediate(() => { throw new Error("stray"); }); } },',
      'session.create_event("fail");',
    ],
    ["a thread that takes the process down", "", 'process.kill(process.pid, "SIGKILL");'],
  ])("a worker is replaced after %s, and the request in hand is cut", async (_, fields, crash) => {
    const body = `if (session.get_req_uri() === "/crash") { ${crash} session.sleep(60_000); }
      session.append_resp_body(String(process.pid));`;
    const server = await serve(project({ "w.ts": threaded(body, fields) }).root, ["w.ts"]);
    const first = await server.get();
    await expect(server.get("/crash")).rejects.toThrow(/closed|ECONNRESET/);
    await server.sees("has taken over");
    expect(await server.get()).toMatch(new RegExp(`^(?!${first}$)\\d+$`));
  });

  test("a stray error of a module's top-level code does not end the controller", async () => {
    const stray = 'process.on("SIGUSR2", () => { void Promise.reject(new Error("stray")); });';
    const server = await serve(project({ "w.ts": stray + worker }).root, ["w.ts"]);
    const before = await server.get();
    server.signal("SIGUSR2");
    await server.sees("Uncaught in the controller: Error: stray");
    expect(await server.get()).toBe(before);
  });

  test("a connection that was dealt to a worker as it died is closed, not left waiting", async () => {
    const server = await serve(project({ "w.ts": worker }).root, ["w.ts", "--workers", "2"]);
    const frozen = Number(await server.get());
    process.kill(frozen, "SIGSTOP");
    let settled = 0;
    const answers = [1, 2, 3, 4].map(() =>
      server
        .get()
        .catch(() => "closed")
        .finally(() => settled++),
    );
    await until(() => settled === 3);
    process.kill(frozen, "SIGKILL");
    expect((await Promise.all(answers)).filter((answer) => answer === "closed")).toHaveLength(1);
  });

  test("workers clean up and end when the controller is killed, even with a request in hand", async () => {
    const server = await serve(project({ "w.ts": worker }).root, ["w.ts", "--workers", "2"]);
    const pids = new Set<string>();
    await until(async () => pids.add(await server.get()).size === 2);
    server.get("/hold").catch(() => {});
    await server.sees("holding");
    server.signal("SIGKILL");
    await until(() => ![...pids].some((pid) => isRunning(Number(pid))));
    await server.sees("hook WORKER_ATEXIT");
  });
});

describe("stopping", () => {
  test.each([
    ["SIGTERM to the controller", (pid) => process.kill(pid, "SIGTERM")],
    ["SIGTERM to every process", (pid) => process.kill(-pid, "SIGTERM")],
    ["Ctrl-C", (pid) => process.kill(-pid, "SIGINT")],
  ])("%s finishes the request in hand, runs every clean-up and exits 0", async (_, signal) => {
    const { root, write } = project({ "w.ts": worker });
    const server = await serve(root, ["w.ts"]);
    const held = server.get("/hold");
    await server.sees("holding");
    signal(server.pid);
    await until(() =>
      server.get().then(
        () => false,
        (error) => error.code === "ECONNREFUSED",
      ),
    );
    write("release", "");
    expect(await held).toMatch(/^\d+$/);
    const { code, stdout } = await server.done;
    expect(code).toBe(0);
    expect(stdout).toMatch(/thread clean-up.*hook MAIN_ATEXIT/s);
    expect(stdout).toMatch(/hook WORKER_ATEXIT.*hook MAIN_ATEXIT/s);
    expect(stdout).not.toMatch(/starting another|cleanly/);
  });

  test("a request that outlasts shutdownTimeout is cut off", async () => {
    const { root } = project({ "w.ts": worker, "c.json": '{ "limits": { "shutdownTimeout": 100 } }' });
    const server = await serve(root, ["w.ts", "--config", "c.json"]);
    const held = server.get("/hold").catch(() => "cut");
    await server.sees("holding");
    server.signal("SIGTERM");
    expect((await server.done).code).toBe(0);
    expect(await held).not.toMatch(/^\d+$/);
    expect(server.count("hook WORKER_ATEXIT")).toBe(1);
  });

  test("a second Ctrl-C does not wait", async () => {
    const server = await serve(project({ "w.ts": worker }).root, ["w.ts"]);
    server.get("/hold").catch(() => {});
    await server.sees("holding");
    await until(() => !server.signal("SIGINT") || !isRunning(server.pid));
    expect((await server.done).code).toBe(1);
  });

  test("a start that hangs can be stopped", async () => {
    const { root } = project({
      "h.ts": 'export default { init_pf() { console.log("stuck"); return new Promise(() => {}); } };',
    });
    const run = heddle(root, ["serve", "h.ts", "--port=0"]);
    await run.sees("stuck");
    run.signal("SIGTERM");
    expect(await run.done).toMatchObject({ code: 0, stderr: "" });
  });
});

test("races from all workers reach the report once, past a reload and a kill, and the exit code is 66", async () => {
  const racy = threaded(
    'new Int32Array(session.api.shared_buffer("hits", 4))[0]++; session.append_resp_body(String(process.pid));',
  );
  const { root, path } = project({ "r.ts": racy });
  const server = await serve(root, ["r.ts", "--workers=2", "--race", "--race-report", "races.json"]);
  const reports = () => JSON.parse(readFileSync(path("races.json"), "utf8") || "[]");
  expect(reports()).toEqual([]);
  const pids: string[] = [];
  for (let i = 0; i < 6; i++) pids.push(await server.get());
  await until(() => reports().length > 0);
  process.kill(Number(pids[0]), "SIGKILL");
  server.signal("SIGHUP");
  await server.sees("Reloaded");
  server.signal("SIGTERM");
  expect((await server.done).code).toBe(66);
  expect(reports()).toMatchObject([{ kind: "data-race", memory: "hits", offset: 0 }]);
});
