// Programs that report how they were loaded. Each `main` gathers what it sees in `seen`.

const json = JSON.stringify;

/** Prints `seen` when it is run as a program, and serves it when it is a module. */
const REPORT = `if (process.env.AS_PROGRAM) Promise.resolve(seen).then((all) => console.log(JSON.stringify(all)));
const served = { reqhandler: { ts_hdlr_ctx: "default", async begin_process(session) {
  session.append_resp_body(JSON.stringify(await seen));
} } };`;

const pack = (name: string, manifest: object, files: Record<string, string>) =>
  Object.fromEntries(
    Object.entries({ "package.json": json({ name, ...manifest }), ...files }).map(([file, text]) => [
      `node_modules/${name}/${file}`,
      text,
    ]),
  );

export const PACKAGES = {
  ...pack(
    "dual",
    { exports: { staging: { import: "./staged.mjs", require: "./staged.cjs" }, default: "./wrong.js" } },
    { "staged.mjs": 'export const kind = "import";', "staged.cjs": 'exports.kind = "require";' },
  ),
  ...pack(
    "opaque",
    {},
    { "index.js": 'for (const name of ["chunk"]) exports[name] = name;', "deep.js": "module.exports = 7;" },
  ),
  ...pack(
    "babel",
    {},
    {
      "index.js": 'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = "inner";',
    },
  ),
  ...pack("esm-only", { type: "module", exports: "./index.js" }, { "index.js": 'export default "esm";' }),
  ...pack(
    "nosy",
    {},
    {
      "index.js": "module.exports = [typeof require.cache, typeof require.extensions, typeof module.paths];",
    },
  ),
  ...pack(
    "autoload",
    {},
    { "index.js": "exports.load = (url) => import(url); exports.need = (path) => require(path);" },
  ),
  ...pack(
    "optional",
    {},
    { "index.js": 'try { require("./absent"); } catch (error) { module.exports = error.code; }' },
  ),
  ...pack(
    "h",
    { exports: { "./jsx-runtime": "./jsx.js" } },
    { "jsx.js": "exports.jsx = exports.jsxs = (tag, props) => [tag, props.children];" },
  ),
  ...pack(
    "@bases/strict",
    {},
    { "tsconfig.json": json({ compilerOptions: { experimentalDecorators: true } }) },
  ),
  "packages/shop/package.json": json({ name: "shop", main: "src/index.ts" }),
  "packages/shop/src/index.ts": 'export const shop: string = "workspace";',
  // One hook of each kind, as a user would preload them.
  "a.word": "",
  "preload.mjs": `import { register } from "node:module"; globalThis.preloaded = true; register("./hooks.mjs", import.meta.url);`,
  "hooks.mjs": `export const resolve = (name, context, next) => name === "virtual:answer" ? { url: name, shortCircuit: true } : next(name, context);
    export async function load(url, context, next) {
      if (url === "virtual:answer") return { format: "module", source: "export default 42", shortCircuit: true };
      if (url.endsWith(".txt")) return { format: "module", source: 'export default "text"', shortCircuit: true };
      const result = await next(url, context);
      return url.endsWith("stamped.js") ? { ...result, source: String(result.source).replace("UNSTAMPED", "stamped") } : result;
    }`,
  "preload.cjs": `require.extensions[".word"] = (module) => { module.exports = "word"; };
    const next = require.extensions[".js"];
    require.extensions[".js"] = (module, file) => {
      const compile = module._compile;
      if (file.endsWith("stamped.cjs")) module._compile = (code, ...rest) => compile.call(module, code.replace("UNSTAMPED", "stamped"), ...rest);
      next(module, file);
    };`,
};

export const FLAGS = "--conditions=staging --require ./preload.cjs --import ./preload.mjs --no-deprecation";

const JAVASCRIPT = {
  "package.json": json({
    name: "app",
    type: "module",
    imports: { "#state": "./state.js" },
    exports: "./state.js",
  }),
  "state.js": "export let count = 0; export const add = () => ++count;",
  "registry.cjs":
    "exports.names = []; exports.where = [__filename, module.id === __filename, require.main === module];",
  "plugin.cjs":
    'require("./registry.cjs").names.push("plugin"); module.exports = { ...require("./registry.cjs"), state: require("./state.js") };',
  "cycle-a.cjs": 'exports.early = 1; exports.b = require("./cycle-b.cjs").saw; exports.late = 2;',
  "cycle-b.cjs": 'exports.saw = Object.keys(require("./cycle-a.cjs"));',
  "sloppy.cjs": "with ({ a: 010 }) module.exports = a; return;",
  "runs.cjs": "module.exports = globalThis.runs = (globalThis.runs ?? 0) + 1;",
  "stamped.js": 'export default "UNSTAMPED";',
  "stamped.cjs": 'module.exports = "UNSTAMPED";',
  "waits.js": "export default await Promise.resolve(import.meta.url);",
  "data.json": '{ "n": 1 }',
  "a.txt": "",

  "main.js": `import { createRequire } from "node:module";
    import { add, count } from "#state"; import * as self from "app";
    import * as registry from "./registry.cjs"; import cycle from "./cycle-a.cjs"; import sloppy from "./sloppy.cjs";
    import { kind } from "dual"; import babel from "babel"; import nosy from "nosy"; import optional from "optional"; import autoload from "autoload";
    import data from "./data.json" with { type: "json" };
    import answer from "virtual:answer"; import text from "./a.txt"; import stamped from "./stamped.js"; import waits from "./waits.js";
    const require = createRequire(import.meta.url);
    let Invoice = class Invoice {};
    function written( a /* as it is */ ) { return () => a }
    const code = (work) => work().then(() => "loaded", (error) => error.code ?? error.name);
    add();
    const plugin = autoload.need(require.resolve("./plugin.cjs"));
    const runs = [require("./runs.cjs"), delete require.cache[require.resolve("./runs.cjs")], require("./runs.cjs")];
    const seen = {
      instances: [count, self.count, plugin.state.count, plugin.names === registry.names, data === require("./data.json")],
      commonJs: [Object.keys(registry), registry.where, cycle, sloppy, babel, nosy, optional, runs],
      conditions: [kind, require("dual").kind],
      hooks: [globalThis.preloaded, answer, text, stamped, require("./stamped.cjs"), require("./a.word")],
      text: [Invoice.name, String(written)],
      meta: [import.meta.url, import.meta.dirname, import.meta.resolve("./absent.js"), import.meta.resolve("dual"), waits],
      stack: new Error().stack.split("\\n")[1].trim(),
      query: (await import("./state.js?again")).count,
      json: Object.keys(await import("./data.json", { with: { type: "json" } })),
      dataUrl: (await import("data:text/javascript,export default 3")).default,
      failures: await Promise.all([() => import("absent"), () => import("./absent.js"), () => import("dual/hidden"), async () => require("./waits.js"), async () => require("absent")].map(code)),
    };
    ${REPORT} export default served;`,
};

const COMMONJS = {
  "package.json": "{}",
  "folder/package.json": json({ main: "entry.js" }),
  "folder/entry.js": "module.exports = module.parent.filename;",
  "both.js": 'module.exports = "js";',
  "both.ts": 'module.exports = "ts";',
  "late.mjs": 'import both from "./both.js"; export default both;',
  "main.js": `const seen = import("./late.mjs").then((late) => ({
      late: late.default, both: require("./both"), folder: require("./folder"), kind: require("dual").kind,
      esm: require("esm-only").default, self: this === exports, place: [__filename, __dirname, module.paths[0]],
    }));
    ${REPORT} module.exports = served;`,
};

/** What TypeScript does alike in both kinds of package. */
const typeScript = (type: string, imports: string, more: string) => ({
  "package.json": json({ type, imports: { "#lib/*": "./src/lib/*.js" } }),
  "tsconfig.base.json": `{ // With comments.
    "extends": "@bases/strict/tsconfig.json", "compilerOptions": { "baseUrl": ".", "paths": { "@/*": ["absent/*", "src/*"], "opaque/deep": ["src/lib/deep.ts"] }, }, }`,
  "tsconfig.json": json({
    extends: "./tsconfig.base.json",
    compilerOptions: { target: "es2020", allowJs: true, jsx: "react-jsx", jsxImportSource: "h" },
  }),
  "src/lib/state.ts": "export let count: number = 0; export const add = () => ++count;",
  "src/lib/state.js": 'throw new Error("a stale build");',
  "src/lib/deep.ts": 'export default "aliased";',
  "src/lib/only.ts": 'export const only = "typed";',
  "src/lib/index.ts":
    'export * from "./state"; export * from "./kinds.js"; export type { Gone } from "./absent";',
  "src/lib/kinds.ts": `export enum Colour { Red, Green } export const enum Size { Big = 9 } export namespace Tools { export const saw = 1; }
    export default class { constructor(readonly id = 5) {} }
    export function nested() { class Colour {} const add = () => 0; return [Colour.name, add.name]; }
    export class Tree { static root = new Tree(); }`,
  "src/page.tsx": "export const page = (name: string) => <h1>{name}</h1>;",
  "src/widget.jsx": "export const widget = <b>jsx</b>;",
  "src/models.ts": `export const marks: string[] = []; const Mark = (target: any, key?: string) => void marks.push(key ?? target.name);
    class Row { constructor(data: object) { Object.assign(this, data); } }
    @Mark export class Book extends Row { @Mark title!: string; }`,
  "src/old.cts": 'import path = require("node:path"); export = { base: path.basename(__filename) };',
  "src/late.ts": 'export { count } from "@/lib/state"; export default "late";',
  "src/data.json": '{ "n": 1, "a-b": 2 }',
  "main.ts": `import { add, count, Colour, Size, Tools, nested, Tree } from "./src/lib"; import * as state from "@/lib/state.js";
    import { type Unused, Absent } from "./absent"; import Anonymous from "src/lib/kinds"; import { only } from "#lib/only";
    import deep from "opaque/deep"; import { shop } from "shop"; import { page } from "./src/page.js"; import { widget } from "./src/widget";
    import { Book, marks } from "./src/models.ts"; import old from "./src/old.cjs"; import data, { n } from "./src/data.json";
    import { kind } from "dual"; import babel from "babel"; import esm from "esm-only"; import autoload from "autoload"; import { pathToFileURL } from "node:url";
    ${imports}
    add();
    const disposed: string[] = [];
    { using _ = { [Symbol.dispose ?? Symbol.for("Symbol.dispose")]: () => disposed.push("yes") }; }
    const where = /main\\.ts:\\d+:\\d+/.exec(new Error().stack!)![0];
    const seen = import("./src/late.js").then(async (late) => ({
      state: [count, state.count, late.count, late.default],
      syntax: [Colour[1], Size.Big, Tools.saw, new Anonymous().id, disposed],
      names: [nested(), Tree.name, Book.name],
      found: [only, deep, shop, old, data, n],
      tsconfig: [page("Loom"), widget, marks, new Book({ title: "Reeds" }).title],
      packages: [kind, babel, esm],
      where,
      ${more}
    }));
    ${REPORT} export default served;`,
});

export const PROGRAMS = {
  "an ES module": { runner: "node", main: "main.js", files: JAVASCRIPT },
  CommonJS: { runner: "node", main: "main.js", files: COMMONJS },
  "TypeScript in a module package": {
    runner: "tsx",
    main: "main.ts",
    files: typeScript(
      "module",
      'import answer from "virtual:answer"; const awaited = await 1;',
      `own: [answer, awaited, import.meta.url, import.meta.dirname, typeof require],
       autoload: (await autoload.load(pathToFileURL("src/late.ts").href)).count,`,
    ),
  },
  "TypeScript in a CommonJS package": {
    runner: "tsx",
    main: "main.ts",
    files: typeScript(
      "commonjs",
      'import { chunk } from "opaque";',
      `own: [chunk, __filename, __dirname, import.meta.url, require("@/lib").count, require.resolve("./src/late")],
       autoload: autoload.need(__dirname + "/src/late.ts").count,`,
    ),
  },
};
