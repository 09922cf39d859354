import { execFile } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { project } from "../loader/project.js";
import { heddle, saying, threaded } from "./run.js";

describe("the command line", () => {
  test("--help and --version", async () => {
    const { root } = project();
    const { version } = JSON.parse(readFileSync("package.json", "utf8"));
    expect(await heddle(root, ["--version"]).done).toMatchObject({ code: 0, stdout: `${version}\n` });
    expect(await heddle(root, ["--help"]).done).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/serve.*race.*check.*new/s),
    });
  });

  test.each(["serve", "race", "check"])("the manual has every option of %s", async (command) => {
    const { stdout } = await heddle(project().root, [command, "--help"]).done;
    const options = stdout.match(/--[a-z-]+/g) ?? [];
    expect(options).toContain("--config");
    const manual = readFileSync("docs/command-line.md", "utf8");
    expect(options.filter((option) => !manual.includes(option))).toEqual([]);
  });

  test.each([
    [[], "Usage: heddle"],
    [["serv"], "Did you mean serve?"],
    [["a.ts"], "heddle serve a.ts"],
    [["serve"], "There is no heddle.config.ts"],
    [["serve", "heddle.config.ts"], "Put --config before it"],
    [["serve", "a.ts", "--prot", "1"], "Did you mean --port?"],
    [["serve", "a.ts", "--port", "80a"], "from 0 to 65535"],
    [["serve", "a.ts", "--threads", "0"], "from 1 to 1024"],
    [["serve", "a.ts", "--host", ""], "Expected an IP address"],
    [["serve", "a.ts", "--log-level", "loud"], "one of silent, error"],
    [["race", "a.ts", "--request", "GET count"], "'METHOD /path [body]'"],
    [["new", "../up"], "cannot name a module"],
  ])("%j exits 2", async (args, message) => {
    expect(await heddle(project().root, args).done).toEqual({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining(message),
    });
  });
});

describe("heddle check", () => {
  const hook = (priority: number) =>
    `import * as lsi from "heddle"; export default { init_pf() { console.log("init_pf ran"); },
      serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, priority: ${priority}, cb() {} }] };`;
  const site = (handler: string) =>
    project({
      "heddle.config.json": JSON.stringify({
        modules: { late: {}, early: { priority: { HTTP_AUTH: 1 } } },
        vhosts: [{ name: "shop", contexts: [{ uri: "/sum", handler }] }],
        pools: { default: { minThreads: 3, maxThreads: 5, runTimeout: "90s" } },
      }),
      "modules/late.ts": hook(20),
      "modules/early.ts": hook(30),
      "modules/sum.ts": saying("sum"),
    });

  test("prints routes, pools and hook order, and starts nothing", async () => {
    const { code, stdout } = await heddle(site("sum").root, ["check"]).done;
    expect(code).toBe(0);
    expect(stdout).toMatch(/shop +\/sum +sum \(pool default\)/);
    expect(stdout).toMatch(/default +3 to 5 threads .*90s/);
    expect(stdout).toMatch(/HTTP_AUTH +early \(1\), late \(20\)/);
    expect(stdout).not.toContain("init_pf ran");
  });

  test("names the modules whose hooks can claim a route's requests", async () => {
    const mapper = (rest: string) =>
      `import * as lsi from "heddle"; export default { serverhook: [{ index: lsi.LSI_HKPT_URI_MAP, cb() {} }], ${rest} };`;
    const { root } = project({
      "heddle.config.json": JSON.stringify({
        modules: { claimer: { enabled: false }, rewriter: {} },
        vhosts: [{ docRoot: "modules", contexts: [{ uri: "/c", modules: { claimer: { enabled: true } } }] }],
      }),
      "modules/claimer.ts": mapper("reqhandler: { begin_process() {} }"),
      "modules/rewriter.ts": mapper(""),
    });
    const { stdout } = await heddle(root, ["check"]).done;
    expect(stdout).toMatch(/ \/ +files in \S+modules\n/);
    expect(stdout).toMatch(/ \/c +files in \S+, unless claimer claims the request\n/);
  });

  test("an await that can never end is named", async () => {
    const { root } = project({ "h.ts": "await new Promise(() => {}); export default {};" });
    const { code, stderr } = await heddle(root, ["check", "h.ts"]).done;
    expect([code, stderr]).toEqual([1, expect.stringContaining("never settles")]);
  });

  test("finds what only the loaded modules show", async () => {
    const { code, stderr } = await heddle(site("late").root, ["check"]).done;
    expect(code).toBe(1);
    expect(stderr).toMatch(/vhosts\[0\]\.contexts\[0\]\.handler: .*reqhandler/);
  });
});

describe("heddle new", () => {
  const run = promisify(execFile);
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(VITEST|NODE_PATH)/.test(name)),
  );

  function installed(...packages: string[]) {
    const folder = project({ "package.json": "{}" });
    mkdirSync(folder.path("node_modules"));
    symlinkSync(resolve("."), folder.path("node_modules/heddle"));
    for (const name of packages)
      symlinkSync(resolve("node_modules", name), folder.path(`node_modules/${name}`));
    return folder;
  }

  test("writes a test that passes under node --test", async () => {
    const { root } = installed();
    expect((await heddle(root, ["new", "my-app"]).done).stdout).toContain("node --test test/my-app.test.mjs");
    const { stdout } = await run(process.execPath, ["--test", "test/my-app.test.mjs"], { cwd: root, env });
    expect(stdout).toMatch(/pass 1\b/);
  });

  test("writes a test that passes under vitest, where that is installed", async () => {
    const { root } = installed("vitest");
    expect((await heddle(root, ["new", "shop"]).done).stdout).toContain("vitest run test/shop.test.ts");
    const { stdout } = await run(process.execPath, ["node_modules/vitest/vitest.mjs", "run"], {
      cwd: root,
      env,
    });
    expect(stdout).toContain("1 passed");
  });

  test("overwrites nothing", async () => {
    const { root, path } = project({ "modules/a.ts": "mine" });
    expect(await heddle(root, ["new", "a"]).done).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("exists already"),
    });
    expect([readdirSync(root), readFileSync(path("modules/a.ts"), "utf8")]).toEqual([["modules"], "mine"]);
  });
});

describe("heddle race", () => {
  const counter = threaded(`
    const hits = new Int32Array(session.api.shared_buffer("hits", 8));
    if (session.read_req_text() === "the racy way") hits[1]++;
    else Atomics.add(hits, 0, 1);`);

  test("a clean run exits 0, and counts what it checked", async () => {
    const { root, path } = project({ "c.ts": counter, "out.json": "stale" });
    const { code, stdout } = await heddle(root, [
      "race",
      "c.ts",
      "--schedules=2",
      "--race-report",
      "out.json",
    ]).done;
    expect(stdout).toMatch(/GET \/: 200 \(4 times\)\nChecked [1-9]\d* shared accesses.*no races\.\n$/);
    expect([code, JSON.parse(readFileSync(path("out.json"), "utf8"))]).toEqual([0, []]);
  });

  test("a race that a --request reaches is printed once, written, and exits 66", async () => {
    const { root, path } = project({ "c.ts": counter });
    const args = [
      "race",
      "c.ts",
      "--request",
      "GET /",
      "--request",
      "post /é the racy way",
      "--race-report=out.json",
      "--schedules=2",
    ];
    const { code, stdout } = await heddle(root, args).done;
    const line = counter.split("\n").findIndex((text) => text.includes("hits[1]++")) + 1;
    const reports = JSON.parse(readFileSync(path("out.json"), "utf8"));
    expect(code).toBe(66);
    expect(reports).toMatchObject([{ kind: "data-race", memory: "hits", offset: 4 }]);
    expect(reports[0].accesses[0].stack[0]).toMatchObject({ file: path("c.ts"), line });
    expect(stdout).toContain(`c.ts:${line}`);
    expect(stdout.split("Data race:")).toHaveLength(2);
  });

  test("a run that reached no shared memory says so", async () => {
    const { code, stdout } = await heddle(project({ "a.ts": saying("A") }).root, [
      "race",
      "a.ts",
      "--schedules=2",
    ]).done;
    expect([code, stdout]).toEqual([0, expect.stringContaining("Only code that ran was checked")]);
  });
});
