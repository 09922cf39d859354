// What a running server does about its modules' files.
import { execFileSync } from "node:child_process";
import { renameSync, rmSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { heddle, serve } from "../cli/run.js";
import { serve as serveHere, threaded } from "../support/server.js";
import { project } from "./project.js";

const answering = (expression: string, top = "") =>
  threaded(`session.append_resp_body(JSON.stringify(${expression}));`, { top });

test.each(["module", "commonjs"])(
  "in a %s package, a thread that starts later runs the code of the start",
  async (type) => {
    const { root, path, write } = project({
      "package.json": JSON.stringify({ type }),
      "heddle.config.json": JSON.stringify({ modules: ["./app.ts"], pools: { default: { maxRequests: 1 } } }),
      "app.ts": answering(
        "[a, b, c, d]",
        'import a from "./a"; import b from "./b.cjs"; import c from "./c.json"; import d from "./d.cjs";',
      ),
      "a.ts": "export default 1;",
      "b.cjs": "module.exports = 2;",
      "c.json": "3",
      "d.cjs": "module.exports = 4;",
    });
    const server = await serve(root, ["--threads", "1"], { XDG_CACHE_HOME: path("cache") });
    write("app.ts", "half a fi");
    write("b.cjs", "module.exports = 0;");
    write("c.json", "0");
    renameSync(path("a.ts"), path("moved.ts"));
    for (const gone of ["cache", "d.cjs"]) rmSync(path(gone), { recursive: true });
    for (let thread = 0; thread < 3; thread++) expect(await server.get()).toBe("[1,2,3,4]");
  },
);

test("--watch follows tsconfig.json, and a file that a thread loads later", async () => {
  const aliasing = (file: string) => JSON.stringify({ compilerOptions: { paths: { word: [file] } } });
  const { root, write } = project({
    "tsconfig.json": '{ "extends": "./base.json" }',
    "base.json": aliasing("./one.ts"),
    "app.ts": answering(
      'word + (await import(["./late", "js"].join("."))).default',
      'import word from "word";',
    ),
    "one.ts": 'export default "one";',
    "two.ts": 'export default "two";',
    "late.ts": "export default 1;",
  });
  const server = await serve(root, ["app.ts", "--threads", "1", "--watch"]);
  const answer = () => expect.poll(server.get, { timeout: 30_000 });
  await answer().toBe('"one1"');
  // News of the late file may still be on its way to the watcher.
  const saveAndAsk = () => server.get().finally(() => write("late.ts", "export default 2;"));
  await expect.poll(saveAndAsk, { timeout: 30_000, interval: 700 }).toBe('"one2"');
  write("base.json", aliasing("./two.ts"));
  await answer().toBe('"two2"');
});

test("a .tsx module sees --env-file, may import top-level await into CommonJS, and may start a Worker in TypeScript", async () => {
  const { root } = project({
    ".env": "WORD=loom",
    "package.json": "{}",
    "node_modules/waits/package.json": '{ "type": "module", "exports": "./index.js" }',
    "node_modules/waits/index.js": "export default await 1;",
    "once.ts": "export const runs = ((globalThis as any).runs = ((globalThis as any).runs ?? 0) + 1);",
    "between.ts": 'export { default } from "waits";',
    "task.ts": `import { parentPort } from "node:worker_threads"; import { runs } from "./once.js";
      enum Kind { Task } parentPort!.postMessage([Kind[0], runs, process.argv[2]]);`,
    "app.tsx": answering(
      '[process.env.WORD, runs, waited, await once(new Worker("./task.ts", { argv: ["x"] }), "message")]',
      `import { once } from "node:events"; import { Worker } from "node:worker_threads";
       import { runs } from "./once"; import waited from "./between";`,
    ),
  });
  const server = await serve(root, ["app.tsx", "--threads", "1", "--env-file", ".env"]);
  expect(JSON.parse(await server.get())).toEqual(["loom", 1, 1, [["Task", 1, "x"]]]);
});

test("plain JavaScript starts no thread for hooks in a pool thread", async () => {
  const { root, path } = project({
    "app.mjs": answering('[(await import("node:fs")).readdirSync("/proc/self/task").length]').replace(
      '(await import("node:fs"))',
      'process.getBuiltinModule("fs")',
    ),
    "node_modules/.keep": "",
  });
  symlinkSync(process.cwd(), path("node_modules/heddle"));
  const [one, four] = await Promise.all(
    ["1", "4"].map(
      async (threads) => JSON.parse(await (await serve(root, ["app.mjs", "--threads", threads])).get())[0],
    ),
  );
  expect(four - one).toBeLessThan(6);
});

describe("a stack trace", () => {
  test("starts at the handler's call, not inside the engine", async () => {
    const server = await serveHere({
      modules: {
        app: threaded(
          `try { session.set_status_code("teapot"); } catch (error) { session.append_resp_body(error.stack); }`,
        ),
      },
    });
    expect((await server.fetch("/")).text).toMatch(
      /^HeddleError: .*teapot.*\n +at \S*begin_process \(.*app\.ts:4:15\)/,
    );
  });

  test("follows the map of code that was built beforehand", async () => {
    const { root } = project({
      "src/app.ts": `type Gone = 1;\n${answering('new Error().stack.split("\\n")[1]')}`,
    });
    const esbuild = `${process.cwd()}/node_modules/.bin/esbuild`;
    execFileSync(
      esbuild,
      ["src/app.ts", "--minify", "--sourcemap", "--outfile=out/app.mjs", "--log-level=error"],
      { cwd: root },
    );
    expect(await (await serve(root, ["out/app.mjs", "--threads", "1"])).get()).toContain(
      `${root}/src/app.ts:5:`,
    );
  });
});

test.each([
  [
    { compilerOptions: { experimentalDecorators: true, emitDecoratorMetadata: true } },
    /emitDecoratorMetadata in .*tsconfig\.json has no effect.* build with tsc/,
  ],
  [{ extends: "absent", compilerOptions: {} }, /tsconfig\.json is ignored.*absent/],
])("a tsconfig.json that cannot be followed gets a warning: %j", async (tsconfig, warning) => {
  const { root } = project({
    "tsconfig.json": JSON.stringify(tsconfig),
    "app.ts": answering("1", "@((_: unknown) => {}) class Order {}"),
  });
  expect(await heddle(root, ["check", "app.ts"]).done).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(warning),
  });
});

test("a Node that cannot require an ES module is refused, with the cause", async () => {
  const run = heddle(project().root, ["serve"], { NODE_OPTIONS: "--no-experimental-require-module" });
  expect(await run.done).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("needs require() of ES modules"),
  });
});
