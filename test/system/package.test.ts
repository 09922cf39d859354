// What a new user gets: the tarball, unpacked beside only the packages that it declares.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { isBuiltin } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { manifest, pack, repository } from "../support/pack.js";
import { until } from "../support/server.js";

const scratch = mkdtempSync(join(tmpdir(), "heddle-package-"));
const project = join(scratch, "a new project");
const installed = join(project, "node_modules/heddle");
const bin = join(installed, manifest.bin.heddle);
let files: string[];

const env = { ...process.env, VITEST: undefined };
const run = (command, args, cwd = project) => promisify(execFile)(command, args, { cwd, env });
const node = async (...args) => (await run(process.execPath, args)).stdout;
const write = (name, text) => writeFileSync(join(project, name), text);

beforeAll(async () => {
  mkdirSync(installed, { recursive: true });
  await run("tar", ["-xzf", await pack(scratch), "--strip-components=1"], installed);
  files = readdirSync(installed, { recursive: true, encoding: "utf8" });
  for (const name of Object.keys(manifest.dependencies)) {
    const link = join(project, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(repository, "node_modules", name), link);
  }
  write("package.json", '{ "name": "mine" }');
  await run(bin, ["new", "greeter"]);
}, 120_000);

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

test("it holds the build, its source, the docs and the examples, and nothing else", () => {
  const top = files.filter((file) => !file.includes("/") && !/^(?:LICEN[CS]E|CHANGELOG)/.test(file));
  expect(top.sort()).toEqual(["README.md", "dist", "docs", "modules", "package.json", "src"]);
  const assets = readdirSync(join(repository, "src"), { recursive: true, encoding: "utf8" }).filter(
    (file) => !file.endsWith(".ts"),
  );
  expect(files).toEqual(expect.arrayContaining(assets.map((file) => `dist/${file}`)));
});

test("every package that it loads is among its dependencies", () => {
  const used = new Set();
  const loads =
    /(?:^import |^(?:import|export|\}) .*?from |\bimport\(|\b(?:lazyPackage|require)\(|import\.meta\.url\)\()"((?:@[\w-]+\/)?\w[\w:.-]*)[^"]*"/gm;
  for (const file of files.filter((name) => /^dist\/.*\.(?:js|d\.ts)$/.test(name))) {
    // Comments hold code for users.
    const code = readFileSync(join(installed, file), "utf8").replace(/^\s*(?:\/?\*|\/\/).*$/gm, "");
    for (const [, name] of code.matchAll(loads)) if (!isBuiltin(name) && name !== "heddle") used.add(name);
  }
  expect([...used]).toEqual(expect.arrayContaining(["piscina", "esbuild", "valibot"]));
  expect([...used].filter((name) => !(name in manifest.dependencies))).toEqual([]);
});

test("the exports map opens the two entry points, to import and to require, and nothing else", async () => {
  write(
    "exports.cjs",
    `console.log(typeof require("heddle").createServer, typeof require("heddle/testing").startServer);
    import("heddle").then((heddle) => console.log(heddle.HeddleError === require("heddle").HeddleError));
    try { require("heddle/dist/server.js"); } catch (error) { console.log(error.code); }`,
  );
  expect(await node("exports.cjs")).toBe("function function\nERR_PACKAGE_PATH_NOT_EXPORTED\ntrue\n");
});

test("the command gives its version, and serves a module until it is told to stop", async () => {
  expect((await run(bin, ["--version"])).stdout).toContain(manifest.version);
  const child = spawn(bin, ["serve", "modules/greeter.ts", "--port", "0", "--threads", "1"], {
    cwd: project,
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const url = await until(() => /http:\/\/127\.0\.0\.1:\d+/.exec(output)?.[0], 50_000);
  expect(await (await fetch(url)).text()).toMatch(/hello/i);
  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([0, null]);
});

test("the test that heddle new writes passes, through heddle/testing", async () => {
  expect(await node("--test", "--test-reporter=tap", "test/greeter.test.mjs")).toMatch(/^# pass [1-9]/m);
});

test("the race detector finds the fault in the packed example", async () => {
  await expect(run(bin, ["race", "node_modules/heddle/modules/racycounter.ts"])).rejects.toMatchObject({
    code: 66,
  });
});

test.each([
  { module: "nodenext", target: "es2022" },
  { module: "preserve", target: "es2022", lib: ["es2022"], exactOptionalPropertyTypes: true },
])("its types hold under a plain strict configuration: %j", async (options) => {
  write(
    "uses.mts",
    `import { createServer as createHttpServer } from "node:http";
    import { createServer, defineConfig, defineModule, fetchHandler } from "heddle";
    import { startServer } from "heddle/testing";
    const config = defineConfig({ modules: ["./modules/greeter.ts"] });
    const server = await createServer(config);
    createHttpServer(server.handler);
    export const sessions: number = server.stats().sessions;
    export const races = await (await startServer({ ...config, race: true })).races();
    defineModule({ reqhandler: fetchHandler((request) => new Response(request.url)) });
    // @ts-expect-error A handler on the loop cannot block.
    defineModule({ reqhandler: { begin_process: (session) => session.sleep(1) } });`,
  );
  const compilerOptions = { ...options, strict: true, skipLibCheck: false, noEmit: true, types: ["node"] };
  write("tsconfig.json", JSON.stringify({ compilerOptions, files: ["uses.mts", "modules/greeter.ts"] }));
  const tsc = join(repository, "node_modules/typescript/bin/tsc");
  expect(await node(tsc).catch((error) => error.stdout || error.message)).toBe("");
});
