import type { PoolStats, ThreadStats } from "../mt/loop/pool-stats.js";
import {
  errorsFamily,
  type Family,
  family,
  type Histogram,
  histogramFamily,
  limitsFamily,
  type Sample,
} from "./families.js";
import type { Meter } from "./meter.js";
import type { WatchedStats } from "./watched.js";

const NO_THREADS: Record<ThreadStats["state"], number> = {
  starting: 0,
  idle: 0,
  running: 0,
  reading: 0,
  writing: 0,
  locked: 0,
  sleeping: 0,
  calling: 0,
};

/** One worker's share of the metrics. */
export function workerMetrics(meter: Meter, stats: WatchedStats): Family[] {
  const pools = Object.entries(stats.pools);
  const byPool = (key: Exclude<keyof PoolStats, "threads">, labels = {}): Sample[] =>
    pools.map(([pool, poolStats]) => ({ labels: { pool, ...labels }, value: poolStats[key] }));
  const times = (key: "wait" | "run") =>
    [...meter.times].map(([pool, both]): [Histogram, { pool: string }] => [both[key], { pool }]);
  const responses = [...meter.responses()].map(({ count, ...labels }) => ({ labels, value: count }));
  const threads = pools.flatMap(([pool, poolStats]) => {
    const counts = { ...NO_THREADS };
    for (const { state } of poolStats.threads) counts[state]++;
    return Object.entries(counts).map(([state, value]) => ({ labels: { pool, state }, value }));
  });
  const timeouts = [
    ...byPool("queueTimeouts", { deadline: "queue" }),
    ...byPool("runTimeouts", { deadline: "run" }),
  ];
  const durations = meter.durations.flatMap((histogram, row): [Histogram, { handler: string }][] =>
    histogram.count > 0 ? [[histogram, { handler: meter.handlerAt(row) }]] : [],
  );
  const inFlight = pools.flatMap(([pool, { threads }]) =>
    threads.map(({ id, inFlight }) => ({
      labels: { pool, worker: process.pid, thread: id },
      value: inFlight,
    })),
  );
  const { user, system } = process.cpuUsage();
  const busy = performance.eventLoopUtilization().active / 1000;

  return [
    family("counter", "requests_total", "Requests that have ended", responses),
    family("gauge", "requests_in_flight", "Requests that have begun and not ended", stats.sessions),
    family("gauge", "thread_requests_in_flight", "Requests that a thread holds", inFlight),
    histogramFamily(
      "request_duration_seconds",
      "Time from a request's head to its response's end",
      durations,
    ),
    errorsFamily(meter.recentErrors),
    family("gauge", "connections", "Open client connections", stats.connections),
    family("gauge", "queue_depth", "Requests that wait for a thread", byPool("queued")),
    family("gauge", "waiting_uploads", "Uploads that wait on the event loop", byPool("waitingUploads")),
    histogramFamily("queue_wait_seconds", "Time that a request waited for a thread", times("wait")),
    histogramFamily("run_seconds", "Time that a request held a thread", times("run")),
    family("gauge", "threads", "Pool threads", threads),
    family("gauge", "stuck_threads", "Terminated threads that are still in a native call", byPool("stuck")),
    family("counter", "refused_total", "Requests that a full or dead pool turned away", byPool("refused")),
    limitsFamily(stats.limits),
    family("counter", "timeouts_total", "Requests that passed a deadline", timeouts),
    family("counter", "thread_deaths_total", "Threads that crashed or were terminated", byPool("deaths")),
    histogramFamily("event_loop_lag_seconds", "How late a timer ran, ten times a second", [[meter.lag, {}]]),
    family("counter", "event_loop_busy_seconds_total", "Time that event loops were not waiting", busy),
    family("counter", "cpu_seconds_total", "Processor time of the workers", (user + system) / 1e6),
    family("gauge", "resident_memory_bytes", "Memory of the workers", residentBytes()),
    family("gauge", "buffered_bytes", "Bytes of request and response bodies in memory", stats.bufferedBytes),
    family("gauge", "spool_bytes", "Bytes in temporary files", stats.spoolBytes),
  ];
}

let lastResident = 0;

/** Reading it takes a descriptor, so the last value stands in while there is none. */
export function residentBytes(): number {
  try {
    lastResident = process.memoryUsage.rss();
  } catch {}
  return lastResident;
}
