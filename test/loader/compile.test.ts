import { execFileSync } from "node:child_process";
import { chmodSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, onTestFinished, test } from "vitest";
import { HeddleError } from "../../dist/api/errors.js";
import { compileModules } from "../../dist/loader/compile.js";
import { importCompiled } from "../../dist/loader/import-compiled.js";
import { inThread } from "./in-thread.js";
import { project, savedForms } from "./project.js";

async function compile(files: string[], options?) {
  const compiled = await compileModules(files, options);
  onTestFinished(compiled.dispose);
  for (const [index, url] of compiled.urls.entries()) await importCompiled(url, files[index]);
  return compiled;
}

const defaultsOf = (urls: string[]) =>
  inThread(
    `const { importCompiled } = await import(data.loader);
     const all = []; for (const url of data.urls) all.push((await importCompiled(url, url)).default); return all;`,
    { urls, loader: pathToFileURL("dist/loader/import-compiled.js").href },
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
    expect(sources.sort()).toEqual(["a.ts", "hidden.ts", "lang/en.ts", "main.ts", "state.ts"].map(path));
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

  test("a rewriter sees the user's and the packages' ES modules, and not the engine", async () => {
    const { path } = project({
      "main.ts": `import { HeddleError } from "heddle"; if (HeddleError.name !== "HeddleError") throw 1; ${main}`,
      "rewriter.mjs": `export const rewrite = (code, file, word) => code.replace(/"plain"|= "HeddleError";/g, word);`,
      ...packages,
    });
    const rewriter = { url: pathToFileURL(path("rewriter.mjs")).href, data: '"changed"' };
    const { urls, sources } = await compile([path("main.ts")], { transform: rewriter });
    const url = pathToFileURL(path("node_modules/esm/main.js")).href;
    expect(await defaultsOf(urls)).toEqual([
      ["changed", "plain", 7, url, path("node_modules/cjs/index.js"), "changed"],
    ]);
    expect(sources).toEqual([path("main.ts")]);
  });

  test("a native addon loads", async () => {
    const { path } = project({
      "main.ts": `import Database from "libsql";
        export default new Database(":memory:").prepare("select 6 * 7").pluck().all()[0];`,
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
    expect((await importCompiled(urls[0], "")).default).toBe(HeddleError);
  });
});

test.each(["module", "commonjs"])(
  "in a %s package modules share a file, and each load starts afresh",
  async (type) => {
    const user = 'import { next } from "./count.js"; export default next();';
    const { path, write } = project({
      "package.json": JSON.stringify({ type }),
      "a.ts": user,
      "b.ts": user,
      "count.ts": "let n = 0; export const next = () => ++n;",
    });
    const first = await compile([path("a.ts"), path("b.ts")]);
    const second = await compile([path("a.ts")]);
    write("count.ts", "let n = 8; export const next = () => ++n;");
    const third = await compile([path("a.ts")]);
    const onLoop = [...first.urls, ...second.urls, ...third.urls].map((url) => importCompiled(url, url));
    expect(await defaultsOf(first.urls)).toEqual([1, 2]);
    expect((await Promise.all(onLoop)).map((exports) => exports.default)).toEqual([1, 2, 1, 9]);
  },
);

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
  await expect(compile([path("main.ts")])).rejects.toMatchObject({
    code: "HEDDLE_MODULE_LOAD_FAILED",
    message: expect.stringMatching(message),
    sources: expect.arrayContaining([path("main.ts")]),
  });
});

describe("the cache", () => {
  /** Loads a file in a new process, with its own cache and no temporary folder. */
  function sandbox() {
    const { path } = project({ "main.ts": "export default 1 as number;" });
    const env = { ...process.env, XDG_CACHE_HOME: path("cache"), TMPDIR: path("absent") };
    const script = `import { compileModules } from ${JSON.stringify(pathToFileURL("dist/loader/compile.js"))};
       import { importCompiled } from ${JSON.stringify(pathToFileURL("dist/loader/import-compiled.js"))};
       const { urls } = await compileModules([${JSON.stringify(path("main.ts"))}]);
       console.log((await importCompiled(urls[0], "")).default);`;
    writeFileSync(path("run.mjs"), script);
    const value = () => JSON.parse(execFileSync(process.execPath, [path("run.mjs")], { env }).toString());
    const edit = (change: (text: string) => string) => {
      for (const name of readdirSync(path("cache/heddle"))) {
        const entry = join(path("cache/heddle"), name);
        writeFileSync(entry, change(readFileSync(entry, "utf8")));
      }
    };
    return { path, value, edit };
  }

  test("is used, unless it is damaged or others can write to it", () => {
    const { path, value, edit } = sandbox();
    expect(value()).toBe(1);
    edit(() => "{");
    expect(value()).toBe(1);
    edit((text) => text.replace("default 1", "default 2"));
    expect(value()).toBe(2);
    chmodSync(path("cache/heddle"), 0o777);
    expect(value()).toBe(1);
  });

  test("is not needed", () => {
    const { path, value } = sandbox();
    writeFileSync(path("cache"), "a file, so no folder can be made");
    expect(value()).toBe(1);
  });
});
