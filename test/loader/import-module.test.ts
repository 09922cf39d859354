import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { compileModules } from "../../dist/loader/compile.js";
import { inThread } from "./in-thread.js";
import { project } from "./project.js";

const loader = pathToFileURL("dist/adapters/loading/import-module.js").href;

/** Loads each file as a module. Gives its `about`, or else the error's code and message. */
async function load(files: Record<string, string>): Promise<string[]> {
  const { path, root } = project({ "lib.ts": "export const a = 1;", ...files });
  const paths = Object.keys(files).map(path);
  const { urls, dispose } = await compileModules(paths);
  onTestFinished(dispose);
  const results = await inThread(
    `const { importModule } = await import(data.loader);
     return Promise.all(data.urls.map((url, i) =>
       importModule(url, data.paths[i]).then((module) => module.about, (error) => error.code + " " + error.message)));`,
    { loader, urls, paths },
  );
  return results.map((result: string) => result.replaceAll(`${root}/`, ""));
}

test("a valid module loads, however it is exported", async () => {
  const results = await load({
    "a.ts": `export default { about: "a", name: "n", init_pf() {}, thread_init() {}, events: { e() {} },
      reqhandler: { ts_hdlr_ctx: "default", begin_process() {}, ts_enqueue_req() {}, on_write_resp: undefined },
      serverhook: [{ index: 0, cb() {}, priority: -6000, flag: 15 }, { index: 22, cb() {} }],
      config_parser: { config_keys: [{ config_key: "k", level: 12 }], parse_config() {} } };`,
    "b.js": 'module.exports = require("heddle").defineModule({ about: "b" });',
    "c.cts": 'export default { about: "c" };',
    "d.ts": 'export default { about: "d", reqhandler: new (class { hits = 0; begin_process() {} })() };',
  });
  expect(results).toEqual(["a", "b", "c", "d"]);
});

test("a wrong shape names the file, the field and the remedy", async () => {
  const cases = {
    undefined: "it has no default export",
    "() => {}": "its default export must be an object, but is [Function: default]",
    "Promise.resolve({})": "its default export is a promise",
    "{ reqHandler: {} }": 'reqHandler is not a known field. Did you mean "reqhandler"?',
    "{ reqhandler: { beginProcess() {} } }":
      'reqhandler.beginProcess is not a known field. Did you mean "begin_process"?',
    "{ reqhandler: {} }": "reqhandler.begin_process is missing; it must be a function",
    "{ reqhandler: { ts_hdlr_ctx: true, begin_process() {} } }":
      "reqhandler.ts_hdlr_ctx must be LSI_HDLR_DEFAULT_POOL",
    '{ reqhandler: { ts_hdlr_ctx: "p", begin_process() {}, on_write_resp() {} } }':
      "reqhandler.on_write_resp is for handlers on the event loop",
    "{ reqhandler: { begin_process() {}, ts_cancel_req() {} } }":
      "reqhandler.ts_cancel_req is for threaded handlers",
    "{ serverhook: {} }": "serverhook must be an array",
    "{ serverhook: [{ index: 23, cb() {} }] }":
      "serverhook[0].index must be one of the LSI_HKPT_* constants, but is 23",
    "{ serverhook: [{ index: 6, cb() {} }, { index: 6, cb() {} }] }":
      "serverhook[0] and serverhook[1] both hook LSI_HKPT_URI_MAP",
    "{ serverhook: [{ index: 6, cb() {}, priority: 6001 }] }":
      "serverhook[0].priority must be a whole number from -6000 to 6000",
    "{ events: { e: 1 } }": "events.e must be a function, but is 1",
    '{ config_parser: { config_keys: ["k"], parse_config() {} } }':
      "config_parser.config_keys[0] must be an object",
  };
  const files = Object.keys(cases).map((code, index) => [`m${index}.ts`, `export default ${code};`]);
  expect(await load(Object.fromEntries(files))).toEqual(
    Object.values(cases).map((problem, index) =>
      expect.stringContaining(`HEDDLE_INVALID_MODULE m${index}.ts is not a valid module: ${problem}`),
    ),
  );
});

test("a failure while loading speaks of sources, not of compiled files", async () => {
  const results = await load({
    "a.ts": 'type A = 1;\n\nthrow new Error("no database");',
    "b.ts": 'import { b } from "./lib.js"; export default b;',
    "c.ts": 'import { LSI_NOPE } from "heddle"; export default LSI_NOPE;',
  });
  expect(results).toEqual([
    "HEDDLE_MODULE_LOAD_FAILED Cannot load a.ts: no database (thrown at a.ts:3:7)",
    "HEDDLE_MODULE_LOAD_FAILED Cannot load b.ts: The requested module './lib.js' does not provide an export named 'b'",
    "HEDDLE_MODULE_LOAD_FAILED Cannot load c.ts: The requested module 'heddle' does not provide an export named 'LSI_NOPE'",
  ]);
});
