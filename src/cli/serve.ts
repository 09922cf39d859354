import type { Controller, ServeOptions } from "./controller.js";
import { EXIT_FAILED, EXIT_OK, EXIT_RACES } from "./exit-codes.js";
import { explain } from "./explain.js";
import { startInspector } from "./inspect-options.js";
import { loadNow } from "./load-now.js";
import { RaceLog } from "./race-log.js";
import { prepareCluster, WorkerProcess } from "./worker-process.js";

/** One Ctrl-C can arrive twice, from the terminal and again from npm. */
const ECHO_TIME = 500;
const SLOW_START = 10_000;

/** `heddle serve`: runs until a signal ends it. Gives the exit code. */
export async function serve(options: ServeOptions): Promise<number> {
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

  const races = new RaceLog(options.raceReport);
  await startInspector(options);
  const spare = bootFirstWorker(options);
  const loaded = await loadNow<typeof import("./controller.js")>("./controller.js");
  controller = new loaded.Controller(options, races, spare);
  const { log } = controller;
  const slow = setTimeout(
    () => log.warn("The start is still waiting for the modules to load and start"),
    SLOW_START,
  );
  try {
    await Promise.race([controller.start(), signalled]).finally(() => clearTimeout(slow));
    // Modules' top-level code runs here too. A worker that it brings down is replaced; the controller would not be.
    process.on("uncaughtException", (error) => log.error("Uncaught in the controller: %s", explain(error)));
    await signalled;
  } finally {
    await controller.stop();
  }
  return races.count > 0 ? EXIT_RACES : EXIT_OK;
}

/** Where the command line settles how many workers there are, the first can boot while the controller's own code loads. */
function bootFirstWorker({ files, config, workers }: ServeOptions): WorkerProcess | undefined {
  const count = workers ?? (files.length > 0 && config === undefined ? 1 : undefined);
  if (count === undefined) return undefined;
  prepareCluster(count);
  return new WorkerProcess();
}
