// What a server holds when it has nothing to do, and whether that has grown.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { json } from "node:stream/consumers";
import { memoryMb } from "../bench/proc.js";
import { http1Connection } from "./connections.js";
import { THREADS } from "./server.js";
import { eventually, inTime } from "./wait.js";

/**
 * In MB, for a run of any length. Retained memory does not depend on the machine's load, so its bound is tight,
 * but the loop keeps up to 6 MiB of spare buffers. Resident memory includes what the allocator keeps, and is
 * there to catch a gross leak outside the heaps.
 */
const ALLOWED_GROWTH = { "loop heap": 3, "loop buffers": 7, "thread memory": 3, "resident memory": 250 };

const entries = (path) => readdirSync(path).length;

export async function loneWorker(server) {
  const { workers, workerDeaths } = await server.state();
  assert.equal(workerDeaths, 0, "A worker died");
  assert.equal(workers.length, 1, "An old worker is still there");
  assert(workers[0].answering, "The worker does not answer");
  return workers[0];
}

/** Waits until the worker has no work, and gives its state. */
export const idleWorker = (server) =>
  eventually(async () => {
    const worker = await loneWorker(server);
    const { sessions, connections, spoolBytes, pools } = worker.stats;
    assert.deepEqual({ sessions, connections, spoolBytes }, { sessions: 0, connections: 0, spoolBytes: 0 });
    for (const { threads, queued, waitingUploads } of Object.values(pools)) {
      assert.deepEqual(
        { threads: threads.map(({ state }) => state), queued, waitingUploads },
        { threads: Array(THREADS).fill("idle"), queued: 0, waitingUploads: 0 },
      );
    }
    assert.equal(pools.default.deaths, 0, "A thread died unasked");
    return worker;
  });

export const countHandles = (server, worker) => ({
  descriptors: entries(`/proc/${worker.pid}/fd`),
  "system threads": entries(`/proc/${worker.pid}/task`),
  "temporary files": entries(server.tmp),
});

/** Waits, since a thread that has been replaced may still be on its way out. */
export const checkHandles = (before, count) =>
  eventually(() => {
    const after = count();
    for (const name in before)
      assert(after[name] <= before[name], `Leaked ${name}: ${before[name]}, then ${after[name]}`);
    return after;
  });

async function retainedMb(server, handler) {
  const connection = http1Connection(server.url);
  const { upload, response } = connection.open("GET", `/${handler}?action=retained&threads=${THREADS}`);
  upload.end();
  const { heap, buffers } = await json((await inTime(response, "Measuring memory")).body);
  connection.close();
  return { heap: heap / 1e6, buffers: buffers / 1e6 };
}

export async function measureMemory(server) {
  const threads = await Promise.all(Array.from({ length: THREADS }, () => retainedMb(server, "threaded")));
  const loop = await retainedMb(server, "loop");
  return {
    "loop heap": loop.heap,
    "loop buffers": loop.buffers,
    "thread memory": threads.reduce((sum, { heap, buffers }) => sum + heap + buffers, 0),
    "resident memory": memoryMb(server.pid),
  };
}

export function checkMemory(before, after) {
  for (const [name, allowed] of Object.entries(ALLOWED_GROWTH)) {
    const growth = after[name] - before[name];
    assert(growth <= allowed, `The ${name} grew by ${growth.toFixed(1)} MB; ${allowed} MB are allowed`);
  }
}
