// What surrounds the scheduler. tsan-like-checks/ has the faults that it must find.
import { readFileSync, symlinkSync } from "node:fs";
import { resolve } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { exploreProgram, exploreSchedules, startServer } from "../../dist/testing.js";
import { heddle } from "../cli/run.js";
import { project } from "../loader/project.js";
import { onLoop, threaded } from "../support/server.js";

const WORDS = `const w = new Int32Array(session.api.shared_buffer("w", 8));`;
const TICKETS = threaded(`${WORDS}
const ticket = Atomics.load(w, 0);
Atomics.store(w, 0, ticket + 1);
session.append_resp_body(String(ticket));`);

function explore(source: string, options = {}, config = {}) {
  const { path } = project({ "m.mjs": source });
  symlinkSync(resolve("node_modules"), path("node_modules"));
  return exploreSchedules(
    { modules: [path("m.mjs")], ...config },
    { requests: ["GET /"], schedules: 12, ...options },
  );
}

async function expectClean(...args: Parameters<typeof explore>) {
  const { reports, text } = await explore(...args);
  expect(reports, text).toEqual([]);
  return text;
}

test("a check fails in a short interleaving, and its token gives the same report", async () => {
  const { path } = project({ "m.mjs": TICKETS });
  const check = ({ responses: [a, b] }) => expect(a.body).not.toBe(b.body);
  const run = (options) =>
    exploreSchedules({ modules: [path("m.mjs")] }, { requests: ["GET /"], check, ...options });
  const { reports } = await run({});
  expect(reports).toMatchObject([{ kind: "failed-check", schedule: { isRepeatable: true } }]);
  const steps = reports[0].schedule.steps.filter(({ action }) => action.startsWith("Atomics"));
  expect(steps.map(({ action, at }) => `${action} ${at.line}`)).toEqual([
    ...Array(2).fill('Atomics.load "w"[0] -> 0 5'),
    ...Array(2).fill('Atomics.store "w"[0] -> 1 6'),
  ]);
  const { replay } = reports[0].schedule;
  expect((await run({ replay })).reports[0].schedule.steps).toEqual(reports[0].schedule.steps);
  await expect(run({ replay, requests: ["GET /other"] })).rejects.toThrow("other requests");
  await expect(run({ replay: replay.slice(0, -3) })).rejects.toThrow("A replay token");
});

test("each schedule starts from what init_pf and the set-up left, and a real store is not touched", async () => {
  const source = threaded(
    `${WORDS} const table = session.api.shm_htable_init(undefined, "t");
    session.append_resp_body(String([Atomics.add(w, 0, 1), table.incr("k"), session.api.store("s").incr("k")]));`,
    { fields: `init_pf(api) { new Int32Array(api.shared_buffer("w", 8))[0] = 10; }` },
  );
  const { root, path } = project({ "m.mjs": source });
  const config = { modules: [path("m.mjs")] };
  // Stores lie under the working folder.
  const cwd = process.cwd();
  process.chdir(root);
  onTestFinished(() => process.chdir(cwd));
  async function realAnswer() {
    const server = await startServer(config);
    return (await server.fetch("/")).text().finally(server.close);
  }
  expect(await realAnswer()).toBe("10,1,1");
  const check = async ({ fetch, api }) => {
    expect(await api.store("s").get("k")).toBe("3");
    expect(await (await fetch("/")).text()).toBe("13,4,4");
  };
  const { reports, text } = await exploreSchedules(config, {
    requests: ["GET /"],
    setup: ["GET /"],
    schedules: 6,
    check,
  });
  expect(reports, text).toEqual([]);
  expect(await realAnswer()).toBe("10,1,2");
});

describe("a correct module stays clean", () => {
  test("that remembers shared state in a variable", async () => {
    const body = `${WORDS} if (!isReady) Atomics.store(w, 0, 1); isReady = true; if (!Atomics.load(w, 0)) throw 1;`;
    expect(await expectClean(threaded(body, { top: "let isReady;" }), { schedules: 4 })).toContain(
      "on a new server",
    );
  });

  test("that blocks out of sight until another request acts", async () => {
    const body = `${WORDS} if (Atomics.add(w, 0, 1)) Atomics.store(w, 1, 1), Atomics.notify(w, 1);
      else new Function("w", "Atomics.wait(w, 1, 0)")(w);`;
    expect(await expectClean(threaded(body), { schedules: 2 })).toContain("out of sight");
  });

  test("that waits for a timer of the server's", () =>
    expectClean(
      threaded(`if (session.api.semaphore("s", 0).wait(5000) !== "ok") throw 1;`, {
        fields: `init_pf(api) { setInterval(() => api.semaphore("s", 0).post(), 20).unref(); }`,
      }),
      { schedules: 2 },
    ));

  test("that races I/O against a timeout", () =>
    expectClean(
      threaded(
        `let timer; const late = new Promise((_, fail) => { timer = setTimeout(fail, 60_000); });
        await Promise.race([fs.readFile(import.meta.filename), late]); clearTimeout(timer);`,
        { top: `import fs from "node:fs/promises";` },
      ),
    ));

  test("that is correct because its pool has one thread", () =>
    expectClean(
      TICKETS,
      { check: ({ responses: [a, b] }) => a.body !== b.body },
      { pools: { default: { maxThreads: 1 } } },
    ));

  test("that answers 500 on purpose", () => expectClean(threaded("return 500;"), { schedules: 1 }));
});

test("a rejection that nobody handles on the event loop is reported", async () => {
  const { root } = project({ "m.mjs": onLoop(`Promise.reject(new Error("stray")); session.end_resp();`) });
  const { code, stdout } = await heddle(root, ["race", "m.mjs"]).done;
  expect([code, stdout]).toEqual([66, expect.stringContaining("Uncaught error: Error: stray")]);
});

test("a handler that never ends is a hang", async () => {
  const { reports } = await explore(threaded("await new Promise(() => {});"), { timeoutMs: 600, copies: 1 });
  expect(reports).toMatchObject([{ kind: "hang", message: expect.stringContaining("cannot see") }]);
});

test.each([
  [
    "Express",
    `import express from "express"; export default express().get("/", async (req, res) => res.end(await take(req)));`,
  ],
  [
    "Hono",
    `import { Hono } from "hono"; export default new Hono().get("/", async (c) => c.text(await take(c.req.raw)));`,
  ],
])("an error that %s turns into status 500 is reported at its line", async (_, app) => {
  const source = `import { sessionOf } from "heddle"; console.error = () => {};
    async function take(request) {
      const w = new Int32Array(sessionOf(request).api.shared_buffer("w", 4));
      const ticket = Atomics.load(w, 0);
      await new Promise((resolve) => setTimeout(resolve, 5000));
      if (Atomics.exchange(w, 0, ticket + 1) !== ticket) throw new Error("overtaken");
      return "ok";
    }\n${app}`;
  const { reports, text } = await explore(source);
  expect(reports, text).toMatchObject([{ kind: "uncaught-error", message: "Error: overtaken" }]);
  expect(reports[0].accesses[0].stack[0].line).toBe(6);
});

test("in a pool of one thread, concurrent requests interleave at their awaits", async () => {
  const body = `const mine = next; await new Promise(setImmediate); if (next++ !== mine) throw new Error("lost");`;
  const source = threaded(body, { top: "let next = 0;", handler: "concurrency: 4" });
  const { reports, text } = await explore(source, {}, { pools: { default: { maxThreads: 1 } } });
  expect(reports, text).toMatchObject([{ message: "Error: lost" }]);
});

describe("others' code", () => {
  const files = {
    "node_modules/lib/index.js": `"use strict";
      exports.bump = (w) => w[0]++;
      exports.locked = (w, fn) => { while (Atomics.exchange(w, 0, 1)); fn(); Atomics.store(w, 0, 0); };`,
    "m.mjs": threaded(
      `${WORDS} lib.bump(w); const v = new Int32Array(session.api.shared_buffer("v", 8)); lib.locked(v, () => v[1]++);`,
      { top: `import lib from "lib";` },
    ),
    "races.supp": "\uFEFF# The library's counter is only a hint.\r\nrace: node_modules/lib/*.js:2\r\n",
    "bad.supp": "\nraces:lib",
  };
  const race = (root: string, ...args: string[]) =>
    heddle(root, ["race", "m.mjs", "--schedules=3", ...args]).done;

  test("is reported as SARIF", async () => {
    const { root, path } = project(files);
    expect((await race(root, "--sarif", "out.sarif")).code).toBe(66);
    const region = { startLine: 2 };
    const locations = [
      { physicalLocation: { artifactLocation: { uri: "node_modules/lib/index.js" }, region } },
    ];
    expect(JSON.parse(readFileSync(path("out.sarif"), "utf8"))).toMatchObject({
      version: "2.1.0",
      runs: [{ results: [{ ruleId: "data-race", locations, properties: { replay: expect.any(String) } }] }],
    });
  });

  test("can be left out, and its locks still give order", async () => {
    expect(await race(project(files).root, "--exclude", "l*")).toMatchObject({ code: 0 });
  });

  test("can be suppressed", async () => {
    const { root } = project(files);
    expect(await race(root, "--suppressions", "races.supp")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("1 suppressed"),
    });
    expect(await race(root, "--suppressions", "bad.supp")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("on line 2"),
    });
  });
});

describe("a program", () => {
  test("gets the arguments that are not the command's, and fails by its exit code", async () => {
    const { root } = project({ "p.cjs": "console.log(process.argv.slice(2).join()); process.exitCode = 3;" });
    const args = ["race", "--program", "p.cjs", "a", "--size", "2", "--schedules", "1", "--", "--seed"];
    const { code, stdout } = await heddle(root, args).done;
    expect([code, stdout]).toEqual([66, expect.stringMatching(/a,--size,2,--seed\n.*exited with code 3/s)]);
  });

  test("in TypeScript is checked at its own lines", async () => {
    const { path } = project({
      "p.mts": `import { Worker } from "node:worker_threads";
        const w: Int32Array = new Int32Array(new SharedArrayBuffer(4));
        new Worker(new URL("w.mts", import.meta.url), { workerData: w });
        w[0]++;`,
      "w.mts": `import { workerData } from "node:worker_threads";\nenum At { First }\n(workerData as Int32Array)[At.First]++;`,
    });
    const { reports, text } = await exploreProgram(path("p.mts"));
    expect(
      reports[0]?.accesses.map(({ stack }) => stack[0].line),
      text,
    ).toEqual([3, 4]);
  });

  test("has its output checked, and is refused if it cannot load", async () => {
    const { path } = project({ "p.mjs": "console.log(1)", "bad.mjs": "import 'absent';" });
    const { reports } = await exploreProgram(path("p.mjs"), { check: ({ stdout }) => stdout === "2\n" });
    expect(reports).toMatchObject([{ kind: "failed-check" }]);
    await expect(exploreProgram(path("bad.mjs"))).rejects.toMatchObject({
      code: "HEDDLE_MODULE_LOAD_FAILED",
    });
  });
});
