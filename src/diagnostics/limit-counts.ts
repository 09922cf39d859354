// How often each limit has refused something, in memory that all threads of the process share.
import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";

const KEY = "heddle:limit-counts";
const ROWS = 64;
/** A row is a count, a checksum of the name, and the name's characters. */
const ROW = 48;

// Every thread that starts later inherits the environment data.
const table =
  (getEnvironmentData(KEY) as Uint32Array) ?? new Uint32Array(new SharedArrayBuffer(ROWS * ROW * 4));
setEnvironmentData(KEY, table);

/** Counts a refusal, from any thread. `name` is a constant: the limit's configuration key, if it has one. */
export function countLimit(name: string, times = 1): void {
  const codes = Array.from(name, (character) => character.charCodeAt(0));
  const checksum = (codes.reduce((sum, code) => Math.imul(sum, 31) + code, 0) | 1) >>> 0;
  for (let row = 0; row < table.length; row += ROW) {
    const owner = Atomics.compareExchange(table, row + 1, 0, checksum);
    if (owner !== 0 && owner !== checksum) continue;
    table.set(codes.slice(0, ROW - 2), row + 2);
    Atomics.add(table, row, times);
    return;
  }
}

/** The counts by name, less those in `since`. */
export function limitCounts(since: Record<string, number> = {}): Record<string, number> {
  const counts: Record<string, number> = {};
  for (let row = 0; row < table.length && Atomics.load(table, row + 1) !== 0; row += ROW) {
    const count = Atomics.load(table, row);
    const name = String.fromCharCode(...table.subarray(row + 2, row + ROW).filter(Boolean));
    if (count > (since[name] ?? 0)) counts[name] = count - (since[name] ?? 0);
  }
  return counts;
}
