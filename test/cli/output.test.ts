import { execFileSync } from "node:child_process";
import { constants, openSync } from "node:fs";
import { Socket } from "node:net";
import { resolve } from "node:path";
import { Client } from "undici";
import { expect, test } from "vitest";
import { project } from "../loader/project.js";
import { heddle, isRunning, serve, threaded, until } from "./run.js";

/** `/COUNT/SIZE` writes that many lines to the log, and as many with console.log. */
const chatty = threaded(`
  const [, count, size] = session.get_req_uri().split("/").map(Number);
  for (let i = 0; i < count; i++) {
    session.log.info("x".repeat(size));
    console.log(JSON.stringify({ msg: "x".repeat(size) }));
  }
  session.append_resp_body(String(process.pid));`);

const records = (text: string) =>
  text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
const written = (text: string) => records(text).filter(({ msg }) => msg.startsWith("xxx"));
const lost = (text: string) => records(text).reduce((sum, record) => sum + (record.lost ?? 0), 0);
const site = (config = {}) =>
  project({ "app.ts": chatty, "heddle.config.json": JSON.stringify({ modules: ["app.ts"], ...config }) });

test("long lines from several workers are whole, and a reader that is behind at the exit gets them all", async () => {
  const server = await serve(site({ workers: 2 }).root, ["--threads=2"]);
  server.child.stdout.pause();
  const pids = await Promise.all([1, 2, 3, 4].map(() => server.get("/4/300000")));
  expect(new Set(pids).size).toBe(2);
  server.signal("SIGTERM");
  await until(() => !pids.some((pid) => isRunning(Number(pid))));
  server.child.stdout.resume();
  const { code, stdout } = await server.done;
  expect([code, written(stdout).map(({ msg }) => msg.length)]).toEqual([0, Array(32).fill(300000)]);
});

test("past the limit lines are dropped and counted, and a closed output ends nothing", async () => {
  const server = await serve(site({ limits: { maxLogBuffer: "256KiB" } }).root, ["--threads=1"]);
  server.child.stdout.pause();
  const pid = await server.get("/200/10000");
  server.child.stdout.resume();
  const whole = () => server.output.stdout.slice(0, server.output.stdout.lastIndexOf("\n"));
  await until(() => written(whole()).length + lost(whole()) === 400);
  expect(lost(whole())).toBeGreaterThan(0);

  server.child.stdout.destroy();
  expect([await server.get("/5/10"), await server.get("/5/10")]).toEqual([pid, pid]);
  server.signal("SIGTERM");
  const { code, stderr } = await server.done;
  // The controller's "Stopping" is the 21st.
  expect([code, lost(stderr)]).toEqual([0, 21]);
});

test("a named pipe as log.file gets whole lines from several workers", async () => {
  const { root, path } = site({ workers: 2, log: { file: "log" } });
  execFileSync("mkfifo", [path("log")]);
  const reader = new Socket({ fd: openSync(path("log"), constants.O_RDWR), writable: false });
  let log = "";
  reader.on("data", (text) => (log += text));
  const run = heddle(root, ["serve", "--port=0", "--threads=1"]);
  const [, url] = await until(() => /Listening on ([^"]+)"/.exec(log));
  reader.pause();
  await Promise.all([1, 2, 3, 4].map(async () => (await fetch(`${url}/3/100000`)).text()));
  reader.resume();
  run.signal("SIGTERM");
  await run.done;
  await until(() => log.endsWith("\n") && written(log).length === 12);
  reader.destroy();
});

test("an embedded server outlives a closed output, and counts what it lost", async () => {
  const { root } = project({
    "app.ts": chatty,
    "main.mjs": `import { createServer } from ${JSON.stringify(resolve("dist/index.js"))};
      const server = await createServer({ modules: ["app.ts"], listeners: [{ port: 0 }] });
      await server.listen();
      process.once("SIGTERM", () => server.close());
      console.log(server.url);`,
  });
  const run = heddle(root, [], {}, ["main.mjs"]);
  await run.sees("\n");
  run.child.stdout.destroy();
  for (const _ of [1, 2])
    expect(await (await fetch(`${run.output.stdout.trim()}/3/10`)).text()).toBe(`${run.pid}`);
  run.signal("SIGTERM");
  const { code, stderr } = await run.done;
  expect([code, lost(stderr)]).toEqual([0, 12]);
});

test.each([
  ["JavaScript", "for (;;);", /^ +at stick .*app\.ts:2:/],
  ["a native call", 'readFileSync("never");', /native call/],
])("a worker whose loop is stuck in %s is replaced, and the log says where", async (_, code, where) => {
  const { root, path } = project({
    "app.ts": `import { readFileSync } from "node:fs";
      function stick(): void { ${code} }
      export default { reqhandler: { begin_process(session) {
        if (session.get_req_uri() === "/stick") stick();
        session.append_resp_body(String(process.pid));
        session.end_resp();
      } } };`,
    "heddle.config.json": '{ "modules": ["app.ts"], "limits": { "loopTimeout": "1s" } }',
  });
  execFileSync("mkfifo", [path("never")]);
  const server = await serve(root, []);
  const pid = await server.get();
  await expect(server.get("/stick")).rejects.toThrow();
  await server.sees("has taken over");
  const { stack } = records(server.output.stdout).find(({ msg }) => msg.includes(`${pid} is killed`));
  expect(stack).toMatch(where);
  expect(await server.get()).not.toBe(pid);
});

test.runIf(process.platform === "linux")(
  "with no descriptor free a thread still logs, and a late load recovers",
  async () => {
    const { root } = project({
      "app.ts": threaded(`
      if (session.get_req_uri() === "/cookie") session.get_cookie_value("a");
      session.append_resp_body(String(process.pid));`),
    });
    const server = await serve(root, ["app.ts", "--threads=1"]);
    const kept = new Client(server.url);
    const ask = async (path: string) => {
      const { statusCode, body } = await kept.request({ method: "GET", path, headers: { cookie: "a=1" } });
      return [statusCode, await body.text()];
    };
    const [, pid] = await ask("/");
    const setLimit = (limit: number) => execFileSync("prlimit", [`--pid=${pid}`, `--nofile=${limit}:`]);
    setLimit(10);
    expect((await ask("/cookie"))[0]).toBe(503);
    await server.sees("EMFILE");
    setLimit(1000);
    expect(await ask("/cookie")).toEqual([200, pid]);
    await kept.close();
  },
);
