// The process that `heddle serve` starts. It serves no request: it runs the MAIN_* hooks and keeps workers going.
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import type { AdminListener } from "../admin/listener.js";
import type { ReloadOutcome } from "../admin/operations.js";
import { LSI_HKPT_MAIN_ATEXIT, LSI_HKPT_MAIN_INITED } from "../api/constants.js";
import type { Log } from "../api/log.js";
import type { ResolvedConfig } from "../config/resolved.js";
import { sweepUploads } from "../core/forms/upload-paths.js";
import { type InspectedServer, inspectServer } from "../core/inspect.js";
import type { FailedSources } from "../loader/load-error.js";
import { enlist } from "./admin-link.js";
import { announce, announceModules } from "./announce.js";
import { ControllerLog, workerLog } from "./controller-log.js";
import type { Deployment, Release } from "./deployment.js";
import { type EnvChanges, envChanges } from "./environment.js";
import { explain } from "./explain.js";
import { Generation, type WorkerHost } from "./generation.js";
import type { FromWorker, Readiness } from "./messages.js";
import { Processes } from "./processes.js";
import type { RaceLog } from "./race-log.js";
import { deferred, Reloader } from "./reloader.js";
import { configWithEnv, type LoadedConfig, type ServerOptions } from "./server-options.js";
import type { SourceWatcher } from "./watch.js";
import type { WorkerProcess } from "./worker-process.js";

/** After a reload, how long an old worker's idle connections may send one more request before they are closed. */
const IDLE_GRACE = 3000;
/** Someone who saves a file and turns to the browser must not get the old code's answer. */
const WATCH_IDLE_GRACE = 200;

export interface ServeOptions extends ServerOptions {
  watch?: boolean;
  raceReport?: string;
}

export class Controller implements WorkerHost {
  readonly races: RaceLog;
  readonly counts = { workerDeaths: 0, reloads: 0, failedReloads: 0 };
  readonly #options: ServeOptions;
  readonly #deployment: Deployment;
  /** What the MAIN_* hooks have changed. What modules change as they load is not passed on: workers load them too. */
  readonly #hookEnv: EnvChanges = {};
  readonly #log = new ControllerLog();
  readonly #processes: Processes;
  /** The current one, with any that is starting or draining. */
  readonly #generations = new Set<Generation>();
  #current: Generation | undefined;
  /** The controller's own instances of the modules. They last its whole life, so MAIN_ATEXIT sees MAIN_INITED's state. */
  #modules: InspectedServer | undefined;
  #sources: string[] = [];
  /** Files that threads have loaded by themselves. News of one can come before the worker is ready. */
  readonly #lateSources = new Set<string>();
  #watcher: SourceWatcher | undefined;
  /** By listener index: the port that was picked for port 0, once its socket has had to be opened again. */
  #pinnedPorts: number[] = [];
  readonly #started = deferred();
  readonly #reloader = new Reloader(
    (signal) => this.#replaceWorkers(signal),
    this.#started.promise,
    this.log,
  );
  #admin: AdminListener | undefined;
  #stopping = false;

  /** @param spare a process that is booting already, to become the first worker. */
  constructor(
    options: ServeOptions,
    races: RaceLog,
    deployment: Deployment,
    spare: WorkerProcess | undefined,
  ) {
    this.#deployment = deployment;
    this.#options = options;
    this.#processes = new Processes(this.#log, (message, worker) => this.#receive(message, worker), spare);
    this.races = races;
  }

  get log(): Log {
    return this.#log.log;
  }

  get lastReload(): ReloadOutcome | undefined {
    return this.#reloader.last;
  }

  /** Settles when every worker listens. Whether it succeeds or not, call {@link stop} in the end. */
  async start(release: Release): Promise<void> {
    const readAt = Date.now();
    const loaded = await configWithEnv(this.#options);
    const { config } = loaded;
    await this.#processes.prepareMemory(config);
    if (this.#stopping) return;
    this.#processes.bootFirst(release, config.workers);
    this.#log.open(config);
    await this.#prepareAdmin(config);
    await this.#admin?.configure(config.admin);
    const modules = await inspectServer(config, this.#log);
    if (this.#stopping) return modules.close();
    this.#modules = modules;
    await this.runLifecycle(LSI_HKPT_MAIN_INITED);

    const generation = this.#newGeneration(loaded, release);
    const started = generation.start();
    // The first log line loads pino, which can go on while the workers boot.
    announceModules(this.log, modules.describe());
    await started;
    this.#current = generation;
    announce(this.log, config, generation.urls, modules.describe());
    this.#admin?.announce();
    if (this.#options.watch) {
      const { SourceWatcher } = await import("./watch.js");
      this.#watcher = new SourceWatcher(() => void this.reload(), this.log);
      this.#watcher.followLinks(this.#deployment.entrances);
      this.log.notice("Watching for changes");
    }
    this.#follow(generation, readAt);
    // pm2's wait_ready.
    if (process.env.pm_id !== undefined) process.send?.("ready", () => {});
    this.#started.resolve();
    void sweepUploads();
  }

  /** Replaces the workers with ones that have the code and configuration as they are now. The log tells how it went. */
  reload(): Promise<ReloadOutcome> {
    return this.#reloader.request();
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    this.#watcher?.close();
    this.#processes.killHelpers();
    if (this.#current) this.log.notice("Stopping");
    await Promise.all([...this.#generations].map((generation) => generation.stop(0)));
    await this.#processes.whenAllEnded();
    this.#admin?.close();
    await this.runLifecycle(LSI_HKPT_MAIN_ATEXIT);
    await this.#modules?.close();
    if (this.races.count > 0) this.log.error("The race detector made %d report(s)", this.races.count);
    this.#log.close();
  }

  killWorkers(): void {
    this.#processes.killAll();
  }

  spawn(release: Release): WorkerProcess {
    return this.#processes.spawn(release);
  }

  startWorker(worker: WorkerProcess, { config, env }: LoadedConfig): Promise<Readiness> {
    return worker.start({ ...config, log: workerLog(config.log) }, { ...env, ...this.#hookEnv });
  }

  // Its release was removed with no reload. Whatever the links lead to now is better than no worker.
  replacementFailed({ release, config }: Generation): void {
    const folders = [release.cwd, release.cliFolder, ...config.modules.map(({ path }) => dirname(path))];
    if (!folders.every(existsSync)) void this.reload();
  }

  async runLifecycle(hookPoint: number): Promise<void> {
    const before = { ...process.env };
    await this.#modules?.runLifecycle(hookPoint);
    Object.assign(this.#hookEnv, envChanges(before));
  }

  // A socket closes with its last worker. Port 0 would then give another port than the one announced.
  portsFor(config: ResolvedConfig): number[] {
    if (this.#current && ![...this.#generations].some(({ serving }) => serving.size > 0)) {
      const { config: served, urls } = this.#current;
      this.#pinnedPorts = served.listeners.map(({ port }, index) =>
        port === 0 ? Number(new URL(urls[index]).port) : 0,
      );
    }
    return config.listeners.map(({ port }, index) => port || (this.#pinnedPorts[index] ?? 0));
  }

  #receive(message: FromWorker, worker: WorkerProcess): void {
    if (message.heddle === "source") this.#watchToo(message.file);
    if (message.heddle === "ready" && message.hasAgent && this.#admin) enlist(this.#admin.fleet, worker);
    if (message.heddle !== "races") return;
    this.races.add(message.reports);
    try {
      this.races.save();
    } catch (error) {
      this.log.error("%s", explain(error));
    }
  }

  #newGeneration(loaded: LoadedConfig, release: Release): Generation {
    const generation = new Generation(loaded, release, this);
    this.#generations.add(generation);
    if (this.#stopping) void generation.stop(0);
    return generation;
  }

  #retire(generation: Generation): void {
    const idleGrace = Math.min(
      this.#options.watch ? WATCH_IDLE_GRACE : IDLE_GRACE,
      generation.config.limits.shutdownTimeout / 2,
    );
    void generation.stop(idleGrace).then(() => this.#generations.delete(generation));
  }

  #follow({ loaded, sources, release, config }: Generation, readAt: number): void {
    const envFiles = this.#deployment.envFiles(release, config.root);
    this.#sources = [...loaded.sources, ...sources, ...envFiles, ...this.#lateSources];
    this.#watcher?.follow(this.#sources, readAt);
  }

  #watchToo(file: string): void {
    if (!this.#options.watch || this.#sources.includes(file)) return;
    this.#lateSources.add(file);
    this.#sources.push(file);
    this.#watcher?.follow(this.#sources, Date.now());
  }

  /** Loads the admin listener's code, which must be there before the workers that report to it. */
  async #prepareAdmin({ admin, race }: ResolvedConfig): Promise<void> {
    if (!admin) return;
    const { AdminListener } = await import("../admin/listener.js");
    this.#admin ??= new AdminListener({
      logs: this.#log,
      logLevel: () => this.#current?.config.log.level ?? "info",
      races: () => (race ? this.races.reports : undefined),
      controller: this,
    });
  }

  async #replaceWorkers(superseded: AbortSignal): Promise<{ ok: boolean; message: string }> {
    const calledOff = { ok: false, message: "The reload gave way to a newer one, or to a stop." };
    const isWanted = (): boolean => !superseded.aborted && !this.#stopping;
    if (!isWanted()) return calledOff;
    const readAt = Date.now();
    let release: Release | undefined;
    let loaded: LoadedConfig | undefined;
    let generation: Generation | undefined;
    const giveUp = (): void => generation && this.#retire(generation);
    superseded.addEventListener("abort", giveUp);
    this.log.notice("Reloading");
    try {
      release = this.#deployment.release();
      loaded = await this.#processes.readConfig(release, this.#options, superseded);
      await this.#prepareAdmin(loaded.config);
      await this.#processes.prepareMemory(loaded.config);
      if (!isWanted()) return calledOff;
      generation = this.#newGeneration(loaded, release);
      await generation.start(this.#current);
      if (!isWanted()) return calledOff;
    } catch (error) {
      if (!isWanted()) return calledOff;
      giveUp();
      const failed = (error as FailedSources | undefined)?.sources ?? [];
      const listed = loaded ? [...loaded.sources, ...loaded.config.modules.map(({ path }) => path)] : [];
      this.#watcher?.follow([...this.#sources, ...listed, ...failed], readAt);
      const message = `The reload failed, so the old workers go on serving. ${explain(error)}`;
      this.log.error("%s", message);
      this.counts.failedReloads++;
      return { ok: false, message };
    } finally {
      superseded.removeEventListener("abort", giveUp);
      if (release) this.#processes.dropSpare(release);
    }
    this.#follow(generation, readAt);
    await this.#changeOver(generation);
    const message = `Reloaded; serving ${generation.urls.join(", ")}`;
    this.log.notice({ urls: generation.urls }, "%s", message);
    this.counts.reloads++;
    return { ok: true, message };
  }

  async #changeOver(generation: Generation): Promise<void> {
    const { log, admin } = generation.config;
    // A level that was set in the console stands until the configuration asks for a new one.
    if (log.level !== this.#current?.config.log.level) void this.#admin?.fleet.setLogLevel(log.level);
    const draining = [...(this.#current?.serving ?? [])].map((worker) => worker.whenDraining());
    if (this.#current) this.#retire(this.#current);
    this.#current = generation;
    try {
      process.chdir(generation.release.cwd);
      this.#log.open(generation.config, this.#admin?.fleet.overrides.logLevel);
      await this.#admin?.configure(admin);
      this.#admin?.announce();
    } catch (error) {
      this.log.error("%s", explain(error));
    }
    // Whoever is told that the reload is done must get the new code on a new connection.
    await Promise.all(draining);
  }
}
