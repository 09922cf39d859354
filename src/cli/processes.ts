// All of the controller's child processes, whichever generation they belong to.
import type { ResolvedConfig } from "../config/resolved.js";
import { countLimit } from "../diagnostics/limit-counts.js";
import type { ControllerLog } from "./controller-log.js";
import type { Release } from "./deployment.js";
import { prepareCluster, shareMemoryFile } from "./fork.js";
import type { FromWorker } from "./messages.js";
import type { ServerMemory } from "./server-memory.js";
import type { LoadedConfig, ServerOptions } from "./server-options.js";
import { WorkerProcess } from "./worker-process.js";

export class Processes {
  readonly #all = new Set<WorkerProcess>();
  readonly #readers = new Set<WorkerProcess>();
  /** It boots ahead of need, and becomes the first worker of its release. */
  #spare: WorkerProcess | undefined;
  #memory: ServerMemory | undefined;

  constructor(
    private readonly logs: ControllerLog,
    private readonly onMessage: (message: FromWorker, worker: WorkerProcess) => void,
    spare: WorkerProcess | undefined,
  ) {
    this.#spare = spare && this.#adopt(spare);
  }

  spawn(release: Release): WorkerProcess {
    const spare = this.#spare;
    if (spare?.release !== release) return this.#adopt(new WorkerProcess(release));
    this.#spare = undefined;
    return spare;
  }

  /** For the start, once the configuration has said how many workers there are. */
  bootFirst(release: Release, workers: number): void {
    if (this.#spare) return;
    prepareCluster(workers);
    this.#spare = this.spawn(release);
  }

  /** Ends the spare process, or with `release` only one of that release. */
  dropSpare(release = this.#spare?.release): void {
    if (this.#spare?.release !== release) return;
    this.#spare?.kill();
    this.#spare = undefined;
  }

  /** In a process of its own, while the first new worker boots. */
  async readConfig(release: Release, options: ServerOptions, signal: AbortSignal): Promise<LoadedConfig> {
    const reader = this.#adopt(new WorkerProcess(release, "config-reader.js"));
    this.#readers.add(reader);
    this.dropSpare();
    this.#spare = this.spawn(release);
    signal.addEventListener("abort", () => reader.kill());
    return reader.readConfig(options).finally(() => this.#readers.delete(reader));
  }

  /** Creates the memory of `sharedMemory: "server"` at its first use, and names it in the configuration. */
  async prepareMemory(config: ResolvedConfig): Promise<void> {
    if (config.sharedMemory !== "server") return;
    const loaded = await import("./server-memory.js");
    if (!this.#memory) {
      this.#memory = new loaded.ServerMemory();
      shareMemoryFile(this.#memory.file);
      // It was forked too early to inherit the memory.
      this.dropSpare();
    }
    config.memoryFile = this.#memory.file;
  }

  /** Those that no generation will stop. */
  killHelpers(): void {
    this.dropSpare();
    for (const reader of this.#readers) reader.kill();
  }

  killAll(): void {
    for (const worker of this.#all) worker.kill();
  }

  async whenAllEnded(): Promise<void> {
    await Promise.all([...this.#all].map((worker) => worker.ended));
  }

  #adopt(worker: WorkerProcess): WorkerProcess {
    const { log } = this.logs;
    this.#all.add(worker);
    void worker.ended.then(() => this.#all.delete(worker));
    worker.on("exit", (pid) => this.#memory?.workerEnded(pid, log));
    worker.on("log", (lines) => this.logs.write(lines));
    worker.on("message", (message) => this.onMessage(message, worker));
    worker.once("stuck", (stack) => {
      countLimit("loopTimeout");
      log.error(
        { stack },
        "Worker %d is killed: its event loop is stuck, past limits.loopTimeout",
        worker.pid,
      );
      worker.kill();
    });
    return worker;
  }
}
