import { readFileSync, symlinkSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { expect, test } from "vitest";
import { heddle } from "../cli/run.js";
import { project } from "../loader/project.js";
import { threaded } from "../support/server.js";

// The real command, because vitest loads files in its own way.
async function race(files: Record<string, string>, { withOurPackages = false } = {}) {
  const { root, path } = project(files);
  if (withOurPackages) symlinkSync(resolve("node_modules"), path("node_modules"));
  const { code, stdout, stderr } = await heddle(root, [
    "race",
    "m.ts",
    "--race-report",
    "out.json",
    "--schedules=2",
  ]).done;
  const reports = JSON.parse(readFileSync(path("out.json"), "utf8"));
  const place = ({ file, line }) => `${relative(root, file)}:${line}`;
  const stacks = Object.fromEntries(reports.map((each) => [each.memory, each.accesses[0].stack.map(place)]));
  expect(stdout + stderr).toContain("GET /: 200 (4 times)");
  return { code, stdout, stacks, root };
}

const WORDS = `const words = (name) => new Int32Array(session.api.shared_buffer(name, 8));`;
const ESM = "\nexport function bump(v) {\n  v[0]++;\n}";
const COMMONJS = "\nexports.bump = function (v) {\n  v[0]++;\n}";
const pack = (name: string, type: string, files: Record<string, string>) =>
  Object.fromEntries(
    Object.entries({ "package.json": JSON.stringify({ name, type, main: "index.js" }), ...files }).map(
      ([file, text]) => [`node_modules/${name}/${file}`, text],
    ),
  );

test("a race is found at its true line however its code was loaded", async () => {
  const map = { version: 3, sources: ["src/bump.ts"], names: [], mappings: ";;EAyCE" };
  const { code, stacks } = await race({
    ...pack("esm", "module", { "index.js": `export * from "./inner.js";`, "inner.js": ESM }),
    ...pack("cjs", "commonjs", { "index.js": `exports.bump = require("deep").bump;` }),
    ...pack("deep", "commonjs", { "index.js": COMMONJS }),
    ...pack("lazy", "commonjs", {
      "index.js": `exports.bump = (v) => require("./b").bump(v);`,
      "b.js": COMMONJS,
    }),
    ...pack("required", "commonjs", { "index.js": COMMONJS }),
    ...pack("dynamic", "module", { "index.js": ESM }),
    ...pack("computed", "module", { "index.js": `export * from "./inner.js";`, "inner.js": ESM }),
    ...pack("mapped", "commonjs", {
      "index.js": `${COMMONJS}\n//# sourceMappingURL=index.js.map`,
      "index.js.map": JSON.stringify(map),
    }),
    "own.ts": "type T = 1;\r\ninterface U {\r\n}\r\nexport function bump(v: Int32Array) {\r\n  v[0]++;\r\n}",
    "own.cjs": COMMONJS,
    "late.mjs": ESM,
    "m.ts": threaded(
      `${WORDS}
      const all = { esm, cjs, lazy, mapped, own, ownCjs, required: createRequire(import.meta.url)("required") };
      all.dynamic = await import("dynamic");
      for (const name of ["computed", "./late.mjs"]) all[name] = await import(name);
      for (const name in all) all[name].bump(words(name));`,
      {
        top: `import { createRequire } from "node:module"; import * as esm from "esm"; import cjs from "cjs";
        import lazy from "lazy"; import mapped from "mapped"; import * as own from "./own.ts"; import ownCjs from "./own.cjs";`,
      },
    ),
  });
  const caller = "m.ts:9";
  expect(stacks).toEqual({
    esm: ["node_modules/esm/inner.js:3", caller],
    cjs: ["node_modules/deep/index.js:3", caller],
    lazy: ["node_modules/lazy/b.js:3", "node_modules/lazy/index.js:1", caller],
    mapped: ["node_modules/mapped/src/bump.ts:42", caller],
    own: ["own.ts:5", caller],
    ownCjs: ["own.cjs:3", caller],
    required: ["node_modules/required/index.js:3", caller],
    dynamic: ["node_modules/dynamic/index.js:3", caller],
    computed: ["node_modules/computed/inner.js:3", caller],
    "./late.mjs": ["late.mjs:3", caller],
  });
  expect(code).toBe(66);
});

test("Node's functions are known however they are imported", async () => {
  const { stacks } = await race({
    "m.ts": threaded(
      `${WORDS} all.randomFillSync(words("a")); whole.randomFillSync(words("b")); randomFillSync(words("c"));`,
      {
        top: `import * as all from "node:crypto"; import whole, { randomFillSync } from "node:crypto";`,
      },
    ),
  });
  expect(stacks).toEqual({ a: ["m.ts:4"], b: ["m.ts:4"], c: ["m.ts:4"] });
});

test("a package's own lock is understood, in a thread and on the loop", async () => {
  const lock = `(v, fn) => { while (Atomics.exchange(v, 1, 1)); fn(v); Atomics.store(v, 1, 0); }`;
  const body = `${WORDS} esm(words("a"), (v) => v[0]++); cjs(words("b"), (v) => v[0]++);`;
  const { code, stdout } = await race({
    ...pack("esm", "module", { "index.js": `export default ${lock}` }),
    ...pack("cjs", "commonjs", { "index.js": `module.exports = ${lock}` }),
    "m.ts": threaded(body, {
      top: `import esm from "esm"; import cjs from "cjs";`,
      handler: `ts_enqueue_req(session) { ${body} }`,
    }),
  });
  expect(stdout).toMatch(/Checked \d{2,} shared accesses.*no races/);
  expect(code).toBe(0);
});

test("real packages work as before, and a stack trace keeps its lines and columns", async () => {
  const { code, stdout, root } = await race(
    {
      "m.ts": threaded(
        `const list = [[() => new Error()]];
const { stack } = list[0][0]();
console.log(stack.split("\\n").slice(1, 3).join());
const app = new Hono().get("/a/:id", (c) => c.json({ id: c.req.param("id") }));
deepStrictEqual(await (await app.request("/a/7")).json(), { id: "7" });
deepStrictEqual(express().get("query parser fn")("a=1&a=2").a, ["1", "2"]);
fc.assert(fc.property(fc.jsonValue(), (value) => typeof JSON.stringify(value) === "string"), { seed: 1, numRuns: 5 });`,
        {
          top: `import { deepStrictEqual } from "node:assert"; import { Hono } from "hono"; import express from "express"; import fc from "fast-check";`,
        },
      ),
    },
    { withOurPackages: true },
  );
  const file = join(root, "m.ts");
  expect(stdout).toContain(`${file}:4:22`);
  expect(stdout).toContain(`${file}:5:`);
  expect(stdout).not.toContain("is not checked");
  expect(code).toBe(0);
});
