import cluster from "node:cluster";
import { pausedMs } from "../diagnostics/debugger-pauses.js";
import { takeOverStdio } from "../diagnostics/stdio.js";
import type { Controller, ServeOptions } from "./controller.js";
import { Deployment, type Release } from "./deployment.js";
import { loadEnvFiles, undoPreloads } from "./environment.js";
import { CommandError, EXIT_FAILED, EXIT_OK, EXIT_RACES } from "./exit-codes.js";
import { explain } from "./explain.js";
import { prepareCluster } from "./fork.js";
import { startInspector } from "./inspect-options.js";
import { loadNow } from "./load-now.js";
import { RaceLog } from "./race-log.js";
import { WorkerProcess } from "./worker-process.js";

/** One Ctrl-C can arrive twice, from the terminal and again from npm. */
const ECHO_TIME = 500;
const SLOW_START = 10_000;
const IN_CLUSTER =
  "heddle serve cannot run as a cluster worker, because it starts workers of its own. Under pm2, use fork mode " +
  'in place of cluster mode (no -i; exec_mode: "fork") and pass --workers N. In a cluster of your own, call createServer().';

/** `heddle serve`: runs until a signal ends it. Returns the exit code. */
export async function serve(options: ServeOptions): Promise<number> {
  if (cluster.isWorker) throw new CommandError(IN_CLUSTER);
  takeOverStdio();
  let controller: Controller | undefined;
  // Before there is a controller nothing has been read, so there is nothing to reload.
  process.on("SIGHUP", () => controller?.reload());
  const signalled = new Promise<void>((resolve) => {
    let firstAt: number | undefined;
    const onSignal = (signal: string): void => {
      firstAt ??= performance.now();
      resolve();
      if (signal !== "SIGINT" || performance.now() - firstAt < ECHO_TIME) return;
      controller?.killWorkers();
      process.exit(races.count ? EXIT_RACES : EXIT_FAILED);
    };
    process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
  });

  const races = new RaceLog(options);
  const undo = undoPreloads(options);
  await startInspector(options);
  const deployment = new Deployment(options, undo);
  const release = deployment.release();
  loadEnvFiles(options);
  const spare = bootFirstWorker(options, release);
  const loaded = await loadNow<typeof import("./controller.js")>("./controller.js");
  controller = new loaded.Controller(options, races, deployment, spare);
  const { log } = controller;
  const slow = setTimeout(
    () => pausedMs() === 0 && log.warn("The start is still waiting for the modules to load and start"),
    SLOW_START,
  );
  try {
    await Promise.race([controller.start(release), signalled]).finally(() => clearTimeout(slow));
    // Modules' top-level code runs here too. A worker that it brings down is replaced; the controller would not be.
    process.on("uncaughtException", (error) => log.error("Uncaught in the controller: %s", explain(error)));
    await signalled;
  } finally {
    await controller.stop();
  }
  return races.count > 0 ? EXIT_RACES : EXIT_OK;
}

/** Where the command line settles how many workers there are, the first can boot while the controller's own code loads. */
function bootFirstWorker(
  { files, config, workers }: ServeOptions,
  release: Release,
): WorkerProcess | undefined {
  const count = workers ?? (files.length > 0 && config === undefined ? 1 : undefined);
  if (count === undefined) return undefined;
  prepareCluster(count);
  return new WorkerProcess(release);
}
