import type { Module } from "../../api/module.js";
import { adapterOf, fetchHandler, nodeHandler } from "../app-handler.js";
import { type FetchApp, hasFetch, isNodeApp } from "../common/app-kinds.js";
import { findModuleProblem } from "./module-shape.js";

export const LISTENS = `it calls listen() itself, and Heddle does the listening. Replace that call with:

  export default app;

In CommonJS that is: module.exports = app. Give the port with --port, or under listeners in the configuration.`;

type Outcome = { module: Module; problem?: undefined } | { module?: undefined; problem: string };

/** What a file's exports amount to. A module may open a server of its own on the side, but an app may not. */
export function moduleOfExports(exports: Record<string, unknown>, listens: boolean): Outcome {
  const given = exports.default;
  const handler = handlerOf(given);
  const module = handler ? { reqhandler: handler } : (given as Module);
  const isEmpty = given === undefined || (isPlainObject(given) && Object.keys(given).length === 0 && listens);
  const problem = handler ? undefined : isEmpty ? noDefault(exports) : problemWith(given);
  if (listens && (problem || handler || adapterOf(module.reqhandler)?.kind === "node"))
    return { problem: LISTENS };
  return problem ? { problem } : { module };
}

const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  Object.getPrototypeOf(value ?? 0) === Object.prototype;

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
  return "it has no default export. Write: export default defineModule({ ... }), or for an app: export default app;";
}

function problemWith(given: unknown): string | undefined {
  const problem = findModuleProblem(given);
  if (typeof given === "function")
    return `${problem}. If that makes your app, write: export default await ${given.name.replace(/^(?:default)?$/, "createApp")}();`;
  const name = problem && isPlainObject(given) ? ["app", "server"].find((key) => handlerOf(given[key])) : "";
  if (!name) return problem;
  return `it exports an object that holds the app. Write: export default ${name}; or in CommonJS: module.exports = ${name};`;
}
