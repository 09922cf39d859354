import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { describe, expect, onTestFinished, test } from "vitest";
import { compileModules } from "../../dist/loader/compile.js";
import { inThread } from "./in-thread.js";
import { project, savedForms } from "./project.js";

async function compile(files: string[], options?) {
  const compiled = await compileModules(files, options);
  onTestFinished(compiled.dispose);
  return compiled;
}

const defaultsOf = (urls: string[]) =>
  inThread(
    "const all = []; for (const url of data) all.push((await import(url)).default); return all;",
    urls,
  );

/** The default export of the first of these files. */
async function run(files: Record<string, string | Uint8Array>, options?) {
  const { urls } = await compile([project(files).path(Object.keys(files)[0])], options);
  return (await defaultsOf(urls))[0];
}

const packages = {
  "node_modules/esm/package.json": '{ "type": "module", "exports": { "import": "./main.js" } }',
  "node_modules/esm/main.js": 'export { word } from "./word.js"; export const url = import.meta.url;',
  "node_modules/esm/word.js": 'export const word = "plain";',
  "node_modules/cjs/index.js": 'exports.word = "plain"; exports.file = __filename;',
  "node_modules/cjs/deep.js": "module.exports = 7;",
};

describe("sources", () => {
  test.each(["ts", "mts", "js", "mjs"])("a .%s file loads whatever package.json says", async (extension) => {
    const main = {
      [`a b#%/main.${extension}`]: "#!/usr/bin/env node\nexport default await Promise.resolve(5);",
    };
    expect(await run(main)).toBe(5);
    expect(await run({ ...main, "package.json": '{ "type": "commonjs" }' })).toBe(5);
  });

  test("enums, type imports, and every way to name a file", async () => {
    const result = await run({
      "main.ts": `import type { Gone } from "./absent.js";
        import { Colour } from "./a.js"; import b from "./b"; import c from "./c"; import d from "./d.mjs";
        import e from "#e"; export * from "./a.ts";
        export default [Colour[1], b, c, d, e];`,
      "a.ts": "export enum Colour { Red, Green }",
      "a.js": "throw new Error('stale build output');",
      "b.ts": "export default 'b' as string;",
      "c/index.js": "export default 'c';",
      "d.mts": "export default 'd';",
      "e.ts": "export default 'e';",
      "package.json": '{ "imports": { "#e": "./e.js" } }',
    });
    expect(result).toEqual(["Green", "b", "c", "d", "e"]);
  });

  test("JSON, with and without an attribute", async () => {
    const result = await run({
      "main.ts": `import a from "./d.json"; import b from "./d.json" with { type: "json" };
        const c = await import("./d.json", { with: { type: "json" } });
        export default [a.n, a === b, a === c.default];`,
      "d.json": '\uFEFF{ "n": 1 }',
    });
    expect(result).toEqual([1, true, true]);
  });

  test("CommonJS files keep their place, their named exports and one instance", async () => {
    const { path, root } = project({
      "main.ts": `import { file, dir, ok, state, json, late, passed } from "./a.cjs"; import { state as own } from "./state.cjs";
        export default [file, dir, ok, state === own, json, (await late()).default, passed];`,
      "a.cjs": `module.exports = { ...require("./b") };
        exports = module.exports; exports.file = __filename; exports.dir = __dirname;
        exports.ok = require("heddle").LSI_DENY; exports.state = require("./state.cjs").state;
        exports.json = require("./d.json"); exports.late = () => import("./late.js");`,
      "b.js": 'exports.passed = require("cjs/deep");',
      "state.cts": "export const state: object = {};",
      "late.ts": "export default 'late';",
      "d.json": "[1]",
      ...packages,
    });
    const { urls } = await compile([path("main.ts")]);
    expect(await defaultsOf(urls)).toEqual([[path("a.cjs"), root, -2, true, [1], "late", 7]]);
  });

  test.each(Object.keys(savedForms))("a file saved with %s", async (form) => {
    expect(await run({ "main.ts": savedForms[form]("// é\nexport default `ü\n€`;\n") })).toBe("ü\n€");
  });

  test("a legacy code page passes in a comment and is refused in a string", async () => {
    expect(await run({ "main.ts": Buffer.from("// é\nexport default 1;", "latin1") })).toBe(1);
    await expect(run({ "main.ts": Buffer.from("\nexport default 'é';", "latin1") })).rejects.toThrow(
      /main\.ts:2: .*save it as UTF-8/,
    );
  });

  test("import.meta is true to the source, inside an import cycle too", async () => {
    const { path, root } = project({
      "main.ts": `import { early } from "./b.js"; export function where() { return import.meta.url; }
        const { dirname, filename, resolve } = import.meta;
        export default [early, dirname, filename, resolve("./x.txt"), resolve("esm"), "import.meta.url"];`,
      "b.ts": 'import { where } from "./main.js"; export const early = where();',
      ...packages,
    });
    const url = (name: string) => pathToFileURL(path(name)).href;
    expect(await defaultsOf((await compile([path("main.ts")])).urls)).toEqual([
      [
        url("main.ts"),
        root,
        path("main.ts"),
        url("x.txt"),
        url("node_modules/esm/main.js"),
        "import.meta.url",
      ],
    ]);
  });

  test("stack traces show source lines", async () => {
    const { path } = project({
      "a.ts": "interface A {\n  a: 1;\n}\n\nimport.meta.url;\nexport default new Error().stack;",
      "b.cts": "type A = 1;\n\n\nexport = new Error().stack;",
    });
    const [a, b] = await defaultsOf((await compile([path("a.ts"), path("b.cts")])).urls);
    expect(a).toContain(`${path("a.ts")}:6:16`);
    expect(b).toContain(`${path("b.cts")}:4:10`);
  });
});

describe("dynamic import", () => {
  test("literal, templated and computed specifiers share instances with static ones", async () => {
    const { path } = project({
      "main.ts": `import state from "./state.js"; const id = (text: string) => text;
        const all = [await import("./a.js"), await import(\`./lang/\${id("en")}.js\`), await import(id("./hidden.js"))];
        export default [...all.map((one) => one.default === state), (await import(id("esm"))).word];`,
      "state.ts": "export default {};",
      "a.ts": 'export { default } from "./state.js";',
      "lang/en.ts": 'export { default } from "../state.js";',
      "hidden.ts": 'export { default } from "./state.js";',
      ...packages,
    });
    const { urls, sources } = await compile([path("main.ts")]);
    expect(await defaultsOf(urls)).toEqual([[true, true, true, "plain"]]);
    expect(sources.sort()).toEqual(["a.ts", "lang/en.ts", "main.ts", "state.ts"].map(path));
  });

  test("what is missing or broken fails the call, not the start", async () => {
    const result = await run({
      "main.ts": `const why = (error) => error.code;
        export default [await import("absent").catch(why), await import("./absent.js").catch(why), await import("./a.js").catch(why)];`,
      "a.ts": 'import "./broken.js";',
      "broken.ts": "export default {",
    });
    expect(result).toEqual(["ERR_MODULE_NOT_FOUND", "ERR_MODULE_NOT_FOUND", "HEDDLE_MODULE_LOAD_FAILED"]);
  });
});

describe("packages", () => {
  const main = `import { word, url } from "esm"; import * as cjs from "cjs"; import deep from "cjs/deep";
    export default [word, cjs.word, deep, url, cjs.file, "plain"];`;

  test("load from beside the source, as they are", async () => {
    const { path } = project({ "src/main.ts": main, ...packages });
    const { urls, sources } = await compile([path("src/main.ts")]);
    const url = pathToFileURL(path("node_modules/esm/main.js")).href;
    expect(await defaultsOf(urls)).toEqual([
      ["plain", "plain", 7, url, path("node_modules/cjs/index.js"), "plain"],
    ]);
    expect(sources).toEqual([path("src/main.ts")]);
  });

  test("a transform sees the user's and the packages' ES modules, and not the engine", async () => {
    const { path } = project({ "main.ts": `import "heddle"; ${main}`, ...packages });
    const seen: string[] = [];
    const transform = (code, map, file) => {
      seen.push(file);
      return { code: `import "node:os";${code.replaceAll('"plain"', '"changed"')}`, map };
    };
    const { urls, sources } = await compile([path("main.ts")], { transform });
    const url = pathToFileURL(path("node_modules/esm/main.js")).href;
    expect(await defaultsOf(urls)).toEqual([
      ["changed", "plain", 7, url, path("node_modules/cjs/index.js"), "changed"],
    ]);
    expect(seen.sort()).toEqual(
      ["main.ts", "node_modules/esm/main.js", "node_modules/esm/word.js"].map(path),
    );
    expect(sources).toEqual([path("main.ts")]);
  });

  test("a native addon loads", async () => {
    const { path } = project({
      "main.ts": `import Database from "better-sqlite3";
        export default new Database(":memory:").prepare("select 6 * 7").pluck().get();`,
    });
    symlinkSync(resolve("node_modules"), path("node_modules"));
    expect(await defaultsOf((await compile([path("main.ts")])).urls)).toEqual([42]);
  });

  test('"heddle" is the running engine, even beside another copy', async () => {
    const { path } = project({
      "main.ts": 'export { HeddleError as default } from "heddle";',
      "node_modules/heddle/index.js": "throw new Error('the wrong copy');",
    });
    const { urls } = await compile([path("main.ts")]);
    const same = "return (await import(data[0])).default === (await import(data[1])).HeddleError";
    expect(await inThread(same, [urls[0], pathToFileURL("dist/api/errors.js").href])).toBe(true);
  });
});

test("modules share an imported file, and each compilation starts afresh from the files as they are", async () => {
  const user = 'import { next } from "./count.js"; export default next();';
  const { path, write } = project({
    "a.ts": user,
    "b.ts": user,
    "count.ts": "let n = 0; export const next = () => ++n;",
  });
  const first = await compile([path("a.ts"), path("b.ts")]);
  const second = await compile([path("a.ts")]);
  write("count.ts", "let n = 8; export const next = () => ++n;");
  const third = await compile([path("a.ts")]);
  expect(await defaultsOf([...first.urls, ...second.urls, ...third.urls])).toEqual([1, 2, 1, 9]);
});

test.each([
  [{}, /main\.ts: there is no such file$/],
  [{ "main.ts/x": "" }, /main\.ts: it is a folder/],
  [
    { "main.ts": 'import "./a.js";', "a.ts": '\nconst é = "é" +;' },
    /a\.ts:2:16: syntax error: Unexpected ";"$/,
  ],
  [{ "main.ts": 'import "./a.js";' }, /main\.ts: it imports "\.\/a\.js", but there is no such file$/],
  [{ "main.ts": 'import "left-out";' }, /main\.ts: it imports "left-out", which is not installed$/],
])("a source that cannot be compiled gets one clear message: %#", async (files, message) => {
  const { path } = project(files);
  await expect(compileModules([path("main.ts")])).rejects.toMatchObject({
    code: "HEDDLE_MODULE_LOAD_FAILED",
    message: expect.stringMatching(message),
    sources: expect.arrayContaining([path("main.ts")]),
  });
});

describe("on disk", () => {
  /** Compiles in a new process, with its own cache and temporary folder. */
  function sandbox() {
    const { path } = project({ "main.ts": "export default 1 as number;", "tmp/.keep": "" });
    const env = { ...process.env, XDG_CACHE_HOME: path("cache"), TMPDIR: path("tmp") };
    const args = (ending: string) => [
      "--input-type=module",
      "--eval",
      `import { createRequire } from "node:module";
       import { compileModules } from ${JSON.stringify(pathToFileURL("dist/loader/compile.js"))};
       await compileModules([${JSON.stringify(path("main.ts"))}]);
       const loaded = Object.keys(createRequire(process.cwd() + "/").cache);
       console.log(loaded.some((file) => file.endsWith("esbuild/lib/main.js"))); ${ending}`,
    ];
    const usesCompiler = () => JSON.parse(execFileSync(process.execPath, args(""), { env }).toString());
    return { path, env, args, usesCompiler };
  }

  test("the compiler is loaded only for text it has not seen, or when the cache is damaged", () => {
    const { path, usesCompiler } = sandbox();
    expect([usesCompiler(), usesCompiler()]).toEqual([true, false]);
    for (const name of readdirSync(path("cache/heddle")))
      writeFileSync(join(path("cache/heddle"), name), "{");
    expect([usesCompiler(), usesCompiler()]).toEqual([true, false]);
  });

  test("a cache that others can write to is not used", () => {
    const { path, usesCompiler } = sandbox();
    usesCompiler();
    chmodSync(path("cache/heddle"), 0o777);
    expect(usesCompiler()).toBe(true);
  });

  test("compiled files go at exit, and those of a killed process at the next start", () => {
    const { path, env, args, usesCompiler } = sandbox();
    spawnSync(process.execPath, args('process.kill(process.pid, "SIGKILL");'), { env });
    expect(readdirSync(path("tmp"))).toHaveLength(2);
    usesCompiler();
    expect(readdirSync(path("tmp"))).toEqual([".keep"]);
  });

  test("compiled files are private, and dispose removes them", async () => {
    const { urls, dispose } = await compileModules([project({ "main.ts": "" }).path("main.ts")]);
    const [folder] = /^.*?heddle-modules-[^/]+/.exec(fileURLToPath(urls[0])) ?? [""];
    expect(statSync(folder).mode & 0o777).toBe(0o700);
    dispose();
    expect(existsSync(folder)).toBe(false);
  });
});
