import type { Module } from "../../api/module.js";
import { readText } from "../../files/read-text.js";
import { adapterOf, fetchHandler, nodeHandler } from "../app-handler.js";
import { type FetchApp, hasFetch, isNodeApp, LISTENS } from "../common/app-kinds.js";
import { findModuleProblem } from "./module-shape.js";

type Outcome = { module: Module; problem?: undefined } | { module?: undefined; problem: string };

/** What a file's exports amount to. A module may open a server of its own on the side, but an app may not. */
export function moduleOfExports(exports: Record<string, unknown>, listens: boolean, file: string): Outcome {
  const given = exports.default;
  const handler = handlerOf(given);
  const module = handler ? { reqhandler: handler } : (given as Module);
  const isEmpty = given === undefined || isUntouchedExports(given, file);
  const problem = handler ? undefined : isEmpty ? noDefault(exports) : problemWith(given);
  if (listens && (problem || handler || adapterOf(module.reqhandler)?.kind === "node"))
    return { problem: LISTENS };
  return problem ? { problem } : { module };
}

const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  Object.getPrototypeOf(value ?? 0) === Object.prototype;

/** A CommonJS file that exports nothing still has an object for it. */
const isUntouchedExports = (value: unknown, file: string): boolean =>
  isPlainObject(value) && Object.keys(value).length === 0 && !/\bexports?\b/.test(readText(file).text);

const FIELDS = [
  "about",
  "init_pf",
  "thread_init",
  "on_error",
  "reqhandler",
  "serverhook",
  "events",
  "config_parser",
];

function handlerOf(app: unknown): Module["reqhandler"] {
  const options = { concurrency: Infinity };
  if (typeof app === "function") {
    const source = Function.prototype.toString.call(app);
    if (/^class\b/.test(source) || (app.length === 0 && !/^[^(]*\(\s*\.\.\.|\barguments\b/.test(source)))
      return undefined;
    return app.length === 1 ? fetchHandler(app as FetchApp, options) : nodeHandler(app as never);
  }
  if (isNodeApp(app)) return nodeHandler(app);
  // A module that is an instance of a class may have a method of any name.
  if (!hasFetch(app) || "reqhandler" in app || "serverhook" in app) return undefined;
  return fetchHandler((request, env) => app.fetch(request, env), options);
}

const nameOfApp = (exports: Record<string, unknown>): string | undefined =>
  Object.keys(exports).find((name) => name !== "module.exports" && handlerOf(exports[name]));

function noDefault(exports: Record<string, unknown>): string {
  const name = nameOfApp(exports);
  if (name) return `it has no default export. Write: export default ${name};`;
  return "it has no default export. Write: export default defineModule({ ... }), or for an app: export default app; (in CommonJS: module.exports = app;)";
}

function problemWith(given: unknown): string | undefined {
  const problem = findModuleProblem(given);
  if (typeof given === "function")
    return `${problem}. If that makes your app, write: export default await ${given.name.replace(/^(?:default)?$/, "createApp")}();`;
  if (!problem && !isPlainObject(given) && !FIELDS.some((field) => field in Object(given))) {
    const what = `an instance of ${Object(given).constructor?.name}`;
    return `its default export, ${what}, is no module and no kind of app that Heddle knows. Export its http.Server or its (req, res) function, as in: export default app.getHttpServer();`;
  }
  const name = problem && isPlainObject(given) ? ["app", "server"].find((key) => handlerOf(given[key])) : "";
  if (!name) return problem;
  return `it exports an object that holds the app. Write: export default ${name}; or in CommonJS: module.exports = ${name};`;
}
