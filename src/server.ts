// Puts the parts together.
import type { IncomingMessage, ServerResponse } from "node:http";
import { LSI_HKPT_WORKER_ATEXIT } from "./api/constants.js";
import { HeddleError } from "./api/errors.js";
import type { Log } from "./api/log.js";
import type { ResolvedConfig } from "./config/resolved.js";
import { Core } from "./core/core.js";
import { createLoopHandler } from "./core/handlers/loop-handler.js";
import { initModules } from "./core/modules/load-modules.js";
import { Listener } from "./core/net/listener.js";
import { type Next, Traffic } from "./core/net/traffic.js";
import { ServerLog } from "./core/server-log.js";
import { IS_DEBUGGABLE } from "./diagnostics/debugger-pauses.js";
import { limitCounts } from "./diagnostics/limit-counts.js";
import { Output } from "./diagnostics/output.js";
import { type CompiledModules, compileModules } from "./loader/compile.js";
import { GRACE_MS } from "./mt/layout.js";
import { type PoolStats, poolStats } from "./mt/loop/pool-stats.js";
import { Pools } from "./mt/loop/pools.js";
import type { RaceDetector } from "./race/detector.js";

export interface ServerStats {
  /** Requests that have begun and not ended. */
  sessions: number;
  connections: number;
  /** Requests since the start. */
  requests: number;
  /** Bytes in temporary files. */
  spoolBytes: number;
  /** Bytes of request and response bodies in memory, as counted against `limits.totalBuffered`. */
  bufferedBytes: number;
  pools: Record<string, PoolStats>;
  /** How often each limit has refused something in this process since the server started. */
  limits: Record<string, number>;
}

/** One process's server. `createServer` shows users a part of it. */
export class Engine {
  readonly log: Log;
  readonly traffic: Traffic;
  readonly pools: Pools;
  private readonly listeners: Listener[];
  private readonly limitsAtStart = limitCounts();
  private listening: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    readonly core: Core,
    private readonly compiled: CompiledModules,
    readonly race: RaceDetector | undefined,
  ) {
    this.log = core.log;
    this.traffic = new Traffic(core);
    const entry = new URL("./race/thread.js", import.meta.url).href;
    this.pools = new Pools(
      core,
      race && { entry, data: race.threadData, threadDied: (id) => race.threadDied(id) },
    );
    this.listeners = core.routes.listeners.map((entrance) => new Listener(this.traffic, entrance));
    for (const module of core.modules) {
      const callbacks = module.definition.reqhandler;
      if (!callbacks) continue;
      this.traffic.handlers[module.index] =
        callbacks.ts_hdlr_ctx === undefined
          ? createLoopHandler(module, callbacks)
          : this.pools.createHandler(module, callbacks);
    }
  }

  /** Every file of the modules. */
  get sources(): string[] {
    return this.compiled.sources;
  }

  get urls(): string[] {
    return this.listeners.map(({ url }) => url).filter((url) => url !== "");
  }

  get url(): string {
    const [url] = this.urls;
    if (url === undefined)
      throw new HeddleError("HEDDLE_INVALID_CALL", "The server has no URL until listen() has resolved");
    return url;
  }

  // The default keeps its `length` at 3: Express takes a function of four parameters for an error handler.
  readonly handler = (req: IncomingMessage, res: ServerResponse, next?: Next, prefix = "/"): void =>
    this.traffic.serveMounted(req, res, next, prefix);

  listen(): Promise<void> {
    if (this.closing)
      return Promise.reject(
        new HeddleError("HEDDLE_INVALID_CALL", "A closed server cannot listen; create another"),
      );
    this.listening ??= this.openListeners();
    return this.listening;
  }

  runLifecycle(hookPoint: number): Promise<void> {
    return this.core.runLifecycle(hookPoint);
  }

  stats(): ServerStats {
    const { sessions, connections, requests } = this.traffic;
    const pools = Object.fromEntries([...this.pools.byName].map(([name, pool]) => [name, poolStats(pool)]));
    const limits = limitCounts(this.limitsAtStart);
    return {
      sessions,
      connections: connections.size,
      requests,
      spoolBytes: this.core.spool.used,
      bufferedBytes: this.core.buffers.used,
      pools,
      limits,
    };
  }

  /** @param options.idleGrace see `Traffic.drain`. */
  close({ idleGrace = 0 } = {}): Promise<void> {
    this.closing ??= this.shutDown(idleGrace);
    return this.closing;
  }

  private async openListeners(): Promise<void> {
    try {
      for (const listener of this.listeners) await listener.listen();
    } catch (error) {
      for (const listener of this.listeners) listener.stopAccepting();
      this.listening = undefined;
      throw error;
    }
  }

  private async shutDown(idleGrace: number): Promise<void> {
    const { core, traffic, listeners } = this;
    const { shutdownTimeout } = core.config.limits;
    const deadline = performance.now() + shutdownTimeout;
    await this.listening?.catch(() => {});
    for (const listener of listeners) listener.stopAccepting();
    await Promise.all(
      listeners.map((listener) => listener.awaitHandshakes(Math.min(idleGrace, shutdownTimeout))),
    );
    await traffic.drain(idleGrace, Math.max(0, deadline - performance.now()));
    for (const listener of listeners) listener.close();
    // Requests that were cut still get their time to unwind.
    await this.pools.close(Math.max(GRACE_MS, deadline - performance.now()));
    await traffic.whenEmpty(GRACE_MS);
    await core.close(LSI_HKPT_WORKER_ATEXIT);
    this.race?.close();
    this.compiled.dispose();
    core.logs.close();
  }
}

/**
 * Loads and starts the modules and their pools. Nothing listens yet.
 * @param options.sandbox stands in for shared state, and puts the server under the controlled scheduler.
 */
export async function startEngine(
  config: ResolvedConfig,
  { sandbox }: { sandbox?: Core["shared"]["sandbox"] } = {},
): Promise<Engine> {
  process.setSourceMapsEnabled(true);
  if (IS_DEBUGGABLE) (await import("./debug/pause-watch.js")).watchForPauses();
  Output.limit = config.limits.maxLogBuffer;
  const logs = new ServerLog(config.log);
  const race = config.race
    ? (await import("./race/detector.js")).startRaceDetector({
        ...config.raceOptions,
        log: logs.log,
        isScheduled: sandbox !== undefined,
      })
    : undefined;
  const core = new Core(config, logs, race?.probe);
  core.shared.sandbox = sandbox;
  let compiled: CompiledModules | undefined;
  try {
    compiled = await compileModules(
      config.modules.map(({ path }) => path),
      { transform: race?.transform },
    );
    await core.load(compiled.urls);
    for (const warning of core.findWarnings(compiled.sources)) core.log.warn("%s", warning);
    const engine = new Engine(core, compiled, race);
    await initModules(core);
    await engine.pools.start();
    return engine;
  } catch (error) {
    await core.close();
    race?.close();
    compiled?.dispose();
    logs.close();
    throw error;
  }
}
