// Counts what one engine does. A request costs a few additions; all else waits until somebody asks.
import { statusSent } from "../core/net/request-report.js";
import type { Exchange } from "../core/request/exchange.js";
import { Histogram } from "./families.js";
import { emptySecond, HISTORY_SECONDS, type Second, TOTALS, type Totals } from "./history.js";
import { BUCKETS, bucketOf } from "./latency.js";
import { ErrorLog } from "./recent-errors.js";
import type { WatchedEngine } from "./watched.js";

const TICK_MS = 100;
const STATUSES = 1000;

export class Meter {
  readonly times = new Map<string, { wait: Histogram; run: Histogram }>();
  readonly lag = new Histogram();
  readonly recentErrors = new ErrorLog();
  /** Whole requests: first those that no module handled, then one for each module. */
  readonly durations: Histogram[];
  /** Since the last tick. */
  private readonly latencies = new Uint32Array(BUCKETS);
  readonly history: Second[] = [];
  /** Requests by status: first those that no module handled, then a row for each module. */
  private readonly counts: Float64Array;
  private requests = 0;
  private errors = 0;
  private lastTotals: Totals = emptySecond(0);
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly engine: WatchedEngine) {
    this.counts = new Float64Array((1 + engine.core.modules.length) * STATUSES);
    this.durations = Array.from({ length: 1 + engine.core.modules.length }, () => new Histogram());
    engine.core.logs.onError = (line) => this.recentErrors.addLine(line);
    for (const name of engine.pools.byName.keys())
      this.times.set(name, { wait: new Histogram(), run: new Histogram() });
    engine.traffic.observer = (exchange) => this.countRequest(exchange);
    engine.pools.observer = (pool, waitMs, runMs) => {
      const times = this.times.get(pool);
      times?.wait.observe(waitMs);
      times?.run.observe(runMs);
    };
    this.schedule();
  }

  /** `handler` is empty for static files, and for requests that ended before they had a handler. */
  *responses(): Generator<{ handler: string; status: number; count: number }> {
    const { counts } = this;
    for (let index = 0; index < counts.length; index++) {
      if (counts[index] === 0) continue;
      const handler = this.handlerAt(Math.floor(index / STATUSES));
      yield { handler, status: index % STATUSES, count: counts[index] };
    }
  }

  handlerAt(row: number): string {
    return this.engine.core.modules[row - 1]?.name ?? "";
  }

  close(): void {
    clearTimeout(this.timer);
  }

  private countRequest(exchange: Exchange): void {
    const status = statusSent(exchange);
    const module = exchange.handler?.module;
    const row = (module?.index ?? -1) + 1;
    this.counts[row * STATUSES + status]++;
    this.requests++;
    // How long an upgraded connection lasted is no latency.
    if (exchange.startedAt !== 0 && status !== 101) {
      const ms = performance.now() - exchange.startedAt;
      this.durations[row].observe(ms);
      this.latencies[bucketOf(ms)]++;
    }
    if (status < 500) return;
    this.errors++;
    const { method, target } = exchange.request;
    this.recentErrors.addResponse(exchange.id, method, target, status, module?.name);
  }

  /** Ticks fall on the clock's tenths of a second, so that all workers' seconds line up. */
  private schedule(): void {
    const delay = TICK_MS - ((Date.now() + 2) % TICK_MS) + 2;
    const due = performance.now() + delay;
    this.timer = setTimeout(() => {
      this.sample(Math.max(0, performance.now() - due));
      this.schedule();
    }, delay).unref();
  }

  private sample(lagMs: number): void {
    this.lag.observe(lagMs);
    const second = this.secondAt(Math.floor((Date.now() - TICK_MS / 2) / 1000));
    const totals = { requests: this.requests, errors: this.errors, jobs: 0, waitMs: 0, runMs: 0 };
    for (const { wait, run } of this.times.values()) {
      totals.jobs += run.count;
      totals.waitMs += wait.sumMs;
      totals.runMs += run.sumMs;
    }
    for (const key of TOTALS) second[key] += totals[key] - this.lastTotals[key];
    this.lastTotals = totals;
    for (const [bucket, count] of this.latencies.entries())
      if (count > 0) second.latencies[bucket] = (second.latencies[bucket] ?? 0) + count;
    this.latencies.fill(0);

    let queued = 0;
    for (const pool of this.engine.pools.byName.values()) queued += pool.waiting;
    second.queued = Math.max(second.queued, queued);
    second.lagMs = Math.max(second.lagMs, lagMs);
  }

  private secondAt(time: number): Second {
    const { history } = this;
    if (history.at(-1)?.time !== time) history.push(emptySecond(time));
    if (history.length > HISTORY_SECONDS + 1) history.shift();
    return history[history.length - 1];
  }
}
