// The workers that serve one configuration. A reload makes a new generation, then stops the old one.
import { LSI_HKPT_MAIN_POSTFORK, LSI_HKPT_MAIN_PREFORK } from "../api/constants.js";
import type { Log } from "../api/log.js";
import type { ResolvedConfig } from "../config/resolved.js";
import { removeIfStale } from "../core/net/unix-socket.js";
import type { Release } from "./deployment.js";
import { CommandError } from "./exit-codes.js";
import { explain } from "./explain.js";
import type { Readiness } from "./messages.js";
import type { LoadedConfig } from "./server-options.js";
import type { WorkerProcess } from "./worker-process.js";

const FIRST_BACKOFF = 100;
const MAX_BACKOFF = 10_000;
/** A worker that served this long was healthy, so the backoff starts over. */
const HEALTHY_TIME = 10_000;

/** What a generation needs of the controller. */
export interface WorkerHost {
  readonly log: Log;
  readonly counts: { workerDeaths: number };
  spawn(release: Release): WorkerProcess;
  /** Starts a worker with all that the controller adds to a configuration. */
  startWorker(worker: WorkerProcess, loaded: LoadedConfig): Promise<Readiness>;
  /** A worker that was to replace another has failed to start. */
  replacementFailed(generation: Generation): void;
  runLifecycle(hookPoint: number): Promise<void>;
  /** The port that each listener is to take now. */
  portsFor(config: ResolvedConfig): number[];
}

export class Generation {
  readonly config: ResolvedConfig;
  /** The workers that are listening. */
  readonly serving = new Set<WorkerProcess>();
  sources: string[] = [];
  broken: string[] = [];
  urls: string[] = [];
  readonly #host: WorkerHost;
  readonly #alive = new Set<WorkerProcess>();
  readonly #restarts = new Set<NodeJS.Timeout>();
  #stopped = false;

  constructor(
    readonly loaded: LoadedConfig,
    readonly release: Release,
    host: WorkerHost,
  ) {
    this.config = loaded.config;
    this.#host = host;
  }

  /**
   * Settles when every worker listens, or when one has failed. In that case call {@link stop}.
   * @param predecessor it is better kept than replaced by workers in which more is broken.
   */
  async start(predecessor?: Generation): Promise<void> {
    const workers = await this.#launch(this.config.workers, predecessor?.broken);
    for (const worker of workers) void this.#supervise(worker, 0);
  }

  async stop(idleGrace: number): Promise<void> {
    this.#stopped = true;
    for (const timer of this.#restarts) clearTimeout(timer);
    await Promise.all(
      [...this.#alive].map(async (worker) => {
        const wasServing = this.serving.has(worker);
        const how = await worker.stop(idleGrace);
        if (wasServing && how !== "exit code 0")
          this.#host.log.warn(`Worker ${worker.pid} did not stop cleanly (${how})`);
      }),
    );
  }

  async #launch(count: number, tolerated?: string[]): Promise<WorkerProcess[]> {
    const workers: WorkerProcess[] = [];
    const starts: Promise<Readiness>[] = [];
    try {
      while (workers.length < count) {
        this.#checkRunning();
        await this.#host.runLifecycle(LSI_HKPT_MAIN_PREFORK);
        this.#checkRunning();
        const worker = this.#spawn();
        workers.push(worker);
        const started = this.#host.startWorker(worker, this.loaded);
        started.catch(() => {}); // It is awaited below, and may fail before.
        starts.push(started);
        await this.#host.runLifecycle(LSI_HKPT_MAIN_POSTFORK);
      }
      const readiness = await Promise.all(starts);
      this.#checkRunning();
      this.sources = readiness[0].sources;
      this.broken = [...new Set(readiness.flatMap(({ broken }) => broken))];
      const newlyBroken = this.broken.filter((part) => tolerated && !tolerated.includes(part));
      if (newlyBroken.length > 0) {
        const error = new CommandError(
          `The ${newlyBroken.join(" and the ")} did not start; the log says why.`,
        );
        throw Object.assign(error, { sources: this.sources });
      }
      await this.#clearPaths();
      const ports = this.#host.portsFor(this.config);
      [this.urls] = await Promise.all(workers.map((worker) => worker.listen(ports)));
    } catch (error) {
      for (const worker of workers) void worker.stop(0);
      throw error;
    }
    for (const worker of workers) this.serving.add(worker);
    return workers;
  }

  /** Removes socket files that a crash has left. While its own workers serve, there can be none. */
  async #clearPaths(): Promise<void> {
    if (this.serving.size > 0) return;
    for (const { path } of this.config.listeners) if (path) await removeIfStale(path);
    this.#checkRunning();
  }

  #checkRunning(): void {
    if (this.#stopped) throw new CommandError("The start was called off.");
  }

  #spawn(): WorkerProcess {
    const worker = this.#host.spawn(this.release);
    this.#alive.add(worker);
    void worker.ended.then(() => this.#alive.delete(worker));
    return worker;
  }

  /** @param failures how many workers in a row have ended early in this one's place. */
  async #supervise(worker: WorkerProcess, failures: number): Promise<void> {
    const since = performance.now();
    const how = await worker.ended;
    this.serving.delete(worker);
    if (!this.#stopped) this.#host.counts.workerDeaths++;
    const wasHealthy = performance.now() - since >= HEALTHY_TIME;
    this.#restart(`Worker ${worker.pid} ended (${how})`, wasHealthy ? 0 : failures);
  }

  #restart(reason: string, failures: number): void {
    if (this.#stopped) return;
    const delay = failures === 0 ? 0 : Math.min(FIRST_BACKOFF * 2 ** (failures - 1), MAX_BACKOFF);
    this.#host.log.error({ delay }, "%s; starting another in %d ms", reason, delay);
    const timer = setTimeout(async () => {
      this.#restarts.delete(timer);
      try {
        const [worker] = await this.#launch(1);
        this.#host.log.notice(`Worker ${worker.pid} has taken over`);
        void this.#supervise(worker, failures + 1);
      } catch (error) {
        this.#restart(`A worker failed to start: ${explain(error)}`, failures + 1);
        if (!this.#stopped) this.#host.replacementFailed(this);
      }
    }, delay);
    this.#restarts.add(timer);
  }
}
