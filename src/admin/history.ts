// The last minutes, second by second, so that the console has something to show the moment it is opened.
import { addCounts, type Latencies } from "./latency.js";

export const HISTORY_SECONDS = 180;

/** Within a second, and over workers, these add up. */
export interface Totals {
  requests: number;
  /** Responses with a 5xx status. */
  errors: number;
  /** Requests that threads finished, and their time in the queue and in the thread. */
  jobs: number;
  waitMs: number;
  runMs: number;
}

export interface Second extends Totals {
  /** Seconds since 1970. */
  time: number;
  /** The highest seen in that second. */
  queued: number;
  lagMs: number;
  /** Of the requests that ended in it. */
  latencies: Latencies;
}

export const TOTALS = ["requests", "errors", "jobs", "waitMs", "runMs"] as const;

export function emptySecond(time: number): Second {
  return { time, requests: 0, errors: 0, jobs: 0, waitMs: 0, runMs: 0, queued: 0, lagMs: 0, latencies: {} };
}

/**
 * Every whole second of the window, over all workers.
 * @param ahead how many later seconds to keep, which are not whole yet.
 */
export function mergeHistories(histories: Second[][], ahead = 0): Second[] {
  // A worker closes a second a moment after its end.
  const first = Math.floor((Date.now() - 50) / 1000) - HISTORY_SECONDS;
  const merged = Array.from({ length: HISTORY_SECONDS + ahead }, (_, index) => emptySecond(first + index));
  for (const second of histories.flat()) {
    const into = merged[second.time - first];
    if (!into) continue;
    for (const key of TOTALS) into[key] += second[key];
    addCounts(into.latencies, second.latencies);
    into.queued += second.queued;
    into.lagMs = Math.max(into.lagMs, second.lagMs);
  }
  return merged;
}
