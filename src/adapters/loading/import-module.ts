import { readFileSync } from "node:fs";
import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";
import { HeddleError } from "../../api/errors.js";
import type { Module } from "../../api/module.js";
import type { ThreadApi } from "../../api/server-api.js";
import { importCompiled } from "../../loader/import-compiled.js";
import { adapterOf, nodeHandler } from "../app-handler.js";
import type { AppKind } from "../common/app-kinds.js";
import { moduleOfExports } from "./default-export.js";
import { ListenWatch } from "./listen-watch.js";

/** A file that names none of these is more likely an app than a module. */
const MODULE_WORDS = /\b(?:defineModule|reqhandler|serverhook|init_pf|thread_init|config_parser)\b/;

/** Tells threads what a file holds before they import it. */
const kindKey = (url: string): string => `heddle:app:${url}`;

const invalid = (path: string, problem: string): HeddleError =>
  new HeddleError("HEDDLE_INVALID_MODULE", `${path} is not a valid module: ${problem}`);

/** Imports a module from a URL that `compileModules` gave, and checks it. An app becomes a module that serves it. */
export async function importModule(url: string, sourcePath: string): Promise<Module> {
  const kind = getEnvironmentData(kindKey(url)) as AppKind | undefined;
  // Before the app's imports, which may keep `fetch` or `Request` for themselves.
  if (kind === "fetch") await import("../fetch/globals.js");
  const watch = new ListenWatch(kind === "node");
  try {
    const { module, problem } = moduleOfExports(
      await importCompiled(url, sourcePath),
      watch.sawListen,
      sourcePath,
    );
    if (!module) throw invalid(sourcePath, problem);
    return module;
  } finally {
    watch.stop();
  }
}

/**
 * The same for the event loop, which needs nothing of an app but to know that it is one. So an app is tried
 * in a thread that then ends, and its timers, connections and signal handlers stay off the loop.
 */
export async function importModuleOnLoop(url: string, sourcePath: string): Promise<Module> {
  const isLikelyApp = !MODULE_WORDS.test(readFileSync(new URL(url), "latin1"));
  const trial = isLikelyApp ? await (await import("./trial.js")).tryInThread(url) : undefined;
  if (trial?.problem) throw Object.assign(invalid(sourcePath, trial.problem), { sources: trial.files });
  // The loop never calls a threaded handler's begin_process.
  const module = trial?.kind ? { reqhandler: nodeHandler(() => {}) } : await importModule(url, sourcePath);
  const kind = trial?.kind ?? adapterOf(module.reqhandler)?.kind;
  if (kind) setEnvironmentData(kindKey(url), kind);
  return module;
}

/** Runs the start hooks of the app that a module serves, if it serves one. Call it in each pool thread. */
export const startApp = ({ reqhandler }: Module, api: ThreadApi): unknown =>
  adapterOf(reqhandler)?.start(api);
