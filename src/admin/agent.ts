import { describeServer } from "../core/inspect.js";
import { readThreadStack } from "../mt/loop/thread-stack.js";
import type { Engine } from "../server.js";
import type { Family } from "./families.js";
import { Meter } from "./meter.js";
import type { Answer, Overrides, Phase, Question, Questions, WorkerState } from "./protocol.js";
import { workerMetrics } from "./worker-metrics.js";

/** The admin listener's eyes and hands in a process that runs an engine. */
export class Agent implements Questions {
  private readonly meter: Meter;

  /** @param mounted an engine in another server serves without listening. */
  constructor(
    private readonly engine: Engine,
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
      rss: process.memoryUsage.rss(),
      urls: engine.urls,
      stats: engine.stats(),
      server: describeServer(engine.core),
      handled,
      history: meter.history,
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
