import { invalidArgument } from "../../api/arguments.js";
import { HeddleError } from "../../api/errors.js";
import type { ThreadHandler } from "../../api/module.js";
import type { Core } from "../../core/core.js";
import type { LoadedModule } from "../../core/modules/loaded-module.js";
import type { Handler } from "../../core/request/exchange.js";
import { reportThrow, statusOfResult } from "../../session/handler-outcome.js";
import { USES_CHANNEL } from "../../session/request-channel.js";
import { EXCLUSIVE_QUEUE } from "../layout.js";
import type { HandlerPlan, StartFailure, ThreadSetup } from "../messages.js";
import { Job, type JobPool, type ThreadedHandler } from "./job.js";
import { Outbound } from "./outbound.js";
import { Pool, type PoolHost } from "./pool.js";
import { poolWarnings } from "./pool-warnings.js";
import { RunTime } from "./run-time.js";

export interface RaceLink extends NonNullable<ThreadSetup["race"]> {
  threadDied(threadId: number): void;
}

/** A server's thread pools, and the handlers that run in them. */
export class Pools implements PoolHost {
  readonly byName = new Map<string, Pool>();
  /** Modules that some thread could not start. */
  readonly failedInThreads = new Set<LoadedModule>();
  readonly outbound = new Outbound();
  queueCount = 1;
  observer: PoolHost["observer"];
  /** By module index. */
  private readonly plans: HandlerPlan[];
  private importFailure: HeddleError | undefined;

  /** @param isTrial its threads only import their modules, and end. */
  constructor(
    readonly core: Core,
    private readonly race?: RaceLink,
    private readonly isTrial = false,
  ) {
    this.plans = core.modules.map(({ definition }) => {
      const concurrency = definition.reqhandler?.concurrency ?? 1;
      return { concurrency, queue: concurrency === 1 ? EXCLUSIVE_QUEUE : this.queueCount++ };
    });
    for (const [name, config] of Object.entries(core.config.pools))
      this.byName.set(name, new Pool(this, name, config));
  }

  /** Throws if a module that has loaded on the loop cannot be imported in a thread. Runs none of its callbacks. */
  static async check(core: Core): Promise<void> {
    const trial = new Pools(core, undefined, true);
    trial.warn();
    await trial.tryImports(trial.needed);
  }

  /** False while any pool refuses every request. */
  get canServe(): boolean {
    return [...this.byName.values()].every((pool) => pool.canServe);
  }

  createHandler(module: LoadedModule, callbacks: ThreadHandler): Handler {
    const pool = this.byName.get(callbacks.ts_hdlr_ctx) as Pool;
    const handler: ThreadedHandler = {
      ...this.plans[module.index],
      module,
      runTime: new RunTime(),
      usesChannel: USES_CHANNEL in callbacks,
      choosePool: callbacks.ts_enqueue_req && ((job) => this.askForPool(job, callbacks)),
    };
    return { module, createRun: (exchange) => new Job(exchange, handler, pool) };
  }

  /** Starts the pools that modules name. Any other starts with its first request. */
  async start(): Promise<void> {
    const { needed } = this;
    this.warn();
    try {
      await Promise.all(needed.map((pool) => pool.supervisor.start()));
      if (this.importFailure) throw this.importFailure;
      const threadless = needed.filter(({ config }) => config.minThreads === 0);
      if (threadless.length > 0) await new Pools(this.core, this.race, true).tryImports(threadless);
    } catch (error) {
      await this.closeGently();
      throw error;
    }
  }

  setupOf(pool: string): ReturnType<PoolHost["setupOf"]> {
    const { modules, routes, config, logs } = this.core;
    return {
      modules: modules.map((module) => ({
        ...this.plans[module.index],
        name: module.name,
        url: module.url,
        path: module.entry.path,
        eager: runsIn(module, pool),
      })),
      isTrial: this.isTrial,
      places: routes.scopes.map(({ vhostName, docRoot, contextUri }) => ({ vhostName, docRoot, contextUri })),
      root: config.root,
      limits: config.limits,
      logLevel: logs.level,
      race: this.race && { entry: this.race.entry, data: this.race.data },
    };
  }

  startFailed({ module: index, importError }: StartFailure): void {
    const module = this.core.modules[index];
    this.failedInThreads.add(module);
    if (importError === undefined) return;
    this.importFailure ??= new HeddleError(
      "HEDDLE_MODULE_LOAD_FAILED",
      `Module ${module.name} loads on the event loop, but not in a thread: ${importError}\nEvery pool thread imports it. Do what only the main thread may do in init_pf, or behind isMainThread from node:worker_threads.`,
    );
  }

  threadExited(threadId: number): void {
    this.race?.threadDied(threadId);
    this.core.shared.threadDied(threadId);
  }

  async close(timeout: number): Promise<void> {
    await Promise.all([...this.byName.values()].map((pool) => pool.close(timeout)));
    await this.outbound.close();
  }

  private closeGently(): Promise<void> {
    return this.close(Math.max(...[...this.byName.values()].map(({ config }) => config.exitTimeout)));
  }

  private get needed(): Pool[] {
    return [...this.byName.values()].filter(({ name }) =>
      this.core.modules.some((module) => runsIn(module, name)),
    );
  }

  private warn(): void {
    for (const { name, config, log } of this.byName.values()) {
      const modules = this.core.modules.filter((module) => runsIn(module, name));
      const handlers = modules.map((module) => ({ name: module.name, ...this.plans[module.index] }));
      for (const { level, text } of poolWarnings(name, config, handlers)) log[level]("%s", text);
    }
  }

  private async tryImports(pools: Pool[]): Promise<void> {
    await Promise.all(pools.map(({ name }) => this.byName.get(name)?.supervisor.start(1)));
    const died = [...this.byName.values()].find(({ supervisor }) => supervisor.deaths > 0);
    await this.closeGently();
    if (this.importFailure) throw this.importFailure;
    if (died)
      throw new HeddleError(
        "HEDDLE_MODULE_LOAD_FAILED",
        `A thread of pool ${died.name} died while it imported its modules. The log has the cause.`,
      );
  }

  /** Returns nothing if `ts_enqueue_req` has settled the request itself. */
  private askForPool(job: Job, callbacks: ThreadHandler): JobPool | undefined {
    const { exchange, module } = job;
    const session = exchange.sessionOf(module);
    try {
      const answer = exchange.call(callbacks.ts_enqueue_req as () => unknown, callbacks, session);
      const pool = typeof answer === "string" ? this.byName.get(answer) : job.pool;
      if (!pool)
        throw invalidArgument(
          "The pool that ts_enqueue_req names",
          `one of ${[...this.byName.keys()].join(", ")}`,
          answer,
        );
      const status = typeof answer === "string" ? 0 : statusOfResult(answer);
      if (status !== 0) exchange.fail(status);
      else exchange.handlerReturned(0);
      return job.cancelled || exchange.response.ended ? undefined : pool;
    } catch (error) {
      exchange.handlerFailed(reportThrow(session.log, error, "ts_enqueue_req"));
      return undefined;
    }
  }
}

const runsIn = (module: LoadedModule, pool: string): boolean =>
  !module.failed && module.definition.reqhandler?.ts_hdlr_ctx === pool;
