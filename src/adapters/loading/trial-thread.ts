import { parentPort } from "node:worker_threads";
import { compileModules } from "../../loader/compile.js";
import { importCompiled } from "../../loader/import-compiled.js";
import { findLoad, type Load } from "../../loader/loads.js";
import { adapterOf } from "../app-handler.js";
import { moduleOfExports } from "./default-export.js";
import { ListenWatch } from "./listen-watch.js";
import type { TrialReport } from "./trial.js";

const file = process.argv.pop() as string;
const watch = new ListenWatch(true);
const { urls } = await compileModules([file]);
const exports = await importCompiled(urls[0], file);
// A listen() that was not awaited.
await new Promise(setImmediate);
const { module, problem } = moduleOfExports(exports, watch.sawListen, file);

const { sources, links, watched, flags } = findLoad(() => true) as Load;
const heddleTrial: TrialReport = {
  // A module that another file defines has hooks to run on the loop, even if it serves an app.
  kind: module === exports.default ? undefined : adapterOf(module?.reqhandler)?.kind,
  problem,
  load: { sources, links, watched, flags },
};
parentPort?.postMessage({ heddleTrial });
