// Request times in buckets that are narrow enough for percentiles, and that add up over seconds and workers.

/** Counts by bucket. Only buckets with a count are there. */
export type Latencies = Record<number, number>;
export type Percentiles = Record<keyof typeof QUANTILES, number>;

export const QUANTILES = { p50: 0.5, p90: 0.9, p99: 0.99 };

const SHORTEST_MS = 0.01;
/** Each bucket is 9% wider than the last, so its middle is within 5% of every time in it. */
const PER_DOUBLING = 8;
export const BUCKETS = 30 * PER_DOUBLING;

export function bucketOf(ms: number): number {
  return Math.min(BUCKETS - 1, Math.max(0, Math.floor(Math.log2(ms / SHORTEST_MS) * PER_DOUBLING)));
}

export function addCounts(
  into: Record<string, number>,
  from: Record<string, number>,
): Record<string, number> {
  for (const key in from) into[key] = (into[key] ?? 0) + from[key];
  return into;
}

/** In milliseconds, and 0 if there were no requests. */
export function percentiles(latencies: Latencies): Percentiles {
  // Integer keys come in ascending order.
  const buckets = Object.entries(latencies);
  const total = buckets.reduce((sum, [, count]) => sum + count, 0);
  const at = (quantile: number): number => {
    let seen = 0;
    for (const [bucket, count] of buckets) {
      seen += count;
      if (seen >= total * quantile)
        return Number((SHORTEST_MS * 2 ** ((Number(bucket) + 0.5) / PER_DOUBLING)).toPrecision(3));
    }
    return 0;
  };
  return { p50: at(QUANTILES.p50), p90: at(QUANTILES.p90), p99: at(QUANTILES.p99) };
}
