import { describeServer } from "../core/inspect.js";
import { descriptorShortage } from "../diagnostics/descriptors.js";
import { readThreadStack } from "../mt/loop/thread-stack.js";
import type { Family } from "./families.js";
import { Meter } from "./meter.js";
import { type Profile, profileThreads } from "./profile.js";
import type { Answer, LastWords, Overrides, Phase, Question, Questions, WorkerState } from "./protocol.js";
import type { WatchedEngine } from "./watched.js";
import { residentBytes, workerMetrics } from "./worker-metrics.js";

/** The admin listener's eyes and hands in a process that runs an engine. */
export class Agent implements Questions {
  private readonly meter: Meter;

  /** @param mounted an engine in another server serves without listening. */
  constructor(
    private readonly engine: WatchedEngine,
    private readonly mounted = false,
  ) {
    this.meter = new Meter(engine);
  }

  async answer<Q extends Question>(question: Q, args: unknown[]): Promise<Answer<Q>> {
    return Reflect.apply(this[question], this, args);
  }

  phase(): Phase {
    if (this.engine.traffic.draining) return "draining";
    return this.mounted || this.engine.urls.length > 0 ? "serving" : "starting";
  }

  trouble(): string | null {
    const { core, pools, traffic } = this.engine;
    const phase = this.phase();
    if (phase !== "serving") return phase;
    if (traffic.admission.obstacle) return traffic.admission.obstacle;
    if (descriptorShortage()) return "out of file descriptors";
    for (const [name, pool] of pools.byName)
      if (!pool.canServe) return `pool ${name} has no thread that can serve`;
    const broken = core.modules.find(
      (module) => (module.failed && module.definition.reqhandler) || pools.failedInThreads.has(module),
    );
    return broken && !broken.switchedOff ? `module ${broken.name} did not start` : null;
  }

  state(): WorkerState {
    const { engine, meter } = this;
    const handled: WorkerState["handled"] = Object.create(null);
    for (const { handler, status, count } of meter.responses()) {
      handled[handler] ??= { requests: 0, errors: 0 };
      handled[handler].requests += count;
      if (status >= 500) handled[handler].errors += count;
    }
    return {
      phase: this.phase(),
      uptime: process.uptime(),
      rss: residentBytes(),
      urls: engine.urls,
      stats: engine.stats(),
      server: describeServer(engine.core),
      handled,
      history: meter.history,
      errors: meter.recentErrors.list(),
      trouble: this.trouble(),
    };
  }

  metrics(): Family[] {
    return workerMetrics(this.meter, this.engine.stats());
  }

  async stack(threadId: number): Promise<string | null> {
    // The process may have other threads, which are none of the console's business.
    const threads = Object.values(this.engine.stats().pools).flatMap((pool) => pool.threads);
    return threads.some(({ id }) => id === threadId) ? readThreadStack(threadId) : null;
  }

  profile(pool: string, ms: number): Promise<Profile[]> {
    return profileThreads(() => this.engine.stats().pools[pool]?.threads ?? [], ms);
  }

  lastWords(): LastWords {
    return { metrics: this.metrics(), history: this.meter.history, errors: this.meter.recentErrors.list() };
  }

  apply({ switchedOff, logLevel }: Overrides): null {
    const { modules, routes, logs } = this.engine.core;
    for (const module of modules) module.switchedOff = switchedOff.includes(module.name);
    routes.refresh();
    if (logLevel) logs.setLevel(logLevel);
    return null;
  }

  close(): void {
    this.meter.close();
  }
}
