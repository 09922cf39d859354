import { invalidArgument } from "../../api/arguments.js";
import type { ThreadHandler } from "../../api/module.js";
import type { Core } from "../../core/core.js";
import type { Handler } from "../../core/handlers/handler.js";
import type { LoadedModule } from "../../core/modules/loaded-module.js";
import { reportThrow, statusOfResult } from "../../session/handler-outcome.js";
import type { ShiftSetup } from "../messages.js";
import { Job } from "./job.js";
import { Outbound } from "./outbound.js";
import { Pool } from "./pool.js";
import { RunTime } from "./run-time.js";

export interface RaceLink extends NonNullable<ShiftSetup["race"]> {
  threadDied(threadId: number): void;
}

/** A server's thread pools, and the handlers that run in them. */
export class Pools {
  readonly byName = new Map<string, Pool>();
  /** Modules that some thread could not start. */
  readonly failedInThreads = new Set<LoadedModule>();
  readonly outbound = new Outbound();
  /** Sees each finished job's time in the queue and in its thread, while metrics are on. */
  observer: ((pool: string, waitMs: number, runMs: number) => void) | undefined;

  constructor(
    readonly core: Core,
    private readonly race?: RaceLink,
  ) {
    for (const [name, config] of Object.entries(core.config.pools))
      this.byName.set(name, new Pool(this, name, config));
  }

  createHandler(module: LoadedModule, callbacks: ThreadHandler): Handler {
    const pool = this.byName.get(callbacks.ts_hdlr_ctx) as Pool;
    const choosePool = callbacks.ts_enqueue_req && ((job: Job) => this.askForPool(job, callbacks));
    const runTime = new RunTime();
    return { module, createRun: (exchange) => new Job(exchange, module, runTime, pool, choosePool) };
  }

  /** Starts the pools that modules name. Any other starts with its first request. */
  async start(): Promise<void> {
    const needed = [...this.byName.values()].filter((pool) =>
      this.core.modules.some((module) => runsIn(module, pool)),
    );
    await Promise.all(needed.map((pool) => pool.crew.start()));
  }

  setupOf(pool: Pool): Pick<ShiftSetup, "modules" | "places" | "root" | "limits" | "logLevel" | "race"> {
    const { modules, routes, config, logs } = this.core;
    return {
      modules: modules.map((module) => ({
        name: module.name,
        url: module.url,
        path: module.entry.path,
        eager: runsIn(module, pool),
      })),
      places: routes.scopes.map(({ vhostName, docRoot, contextUri }) => ({ vhostName, docRoot, contextUri })),
      root: config.root,
      limits: config.limits,
      logLevel: logs.level,
      race: this.race && { entry: this.race.entry, data: this.race.data },
    };
  }

  threadExited(threadId: number): void {
    this.race?.threadDied(threadId);
    this.core.shared.threadDied(threadId);
  }

  async close(timeout: number): Promise<void> {
    await Promise.all([...this.byName.values()].map((pool) => pool.close(timeout)));
    await this.outbound.close();
  }

  /** Gives nothing if `ts_enqueue_req` has settled the request itself. */
  private askForPool(job: Job, callbacks: ThreadHandler): Pool | undefined {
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

const runsIn = (module: LoadedModule, pool: Pool): boolean =>
  !module.failed && module.definition.reqhandler?.ts_hdlr_ctx === pool.name;
