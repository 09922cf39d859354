import { clock, numberAt, SlotNumber, ThreadState } from "../layout.js";
import type { Pool } from "./pool.js";
import type { PoolThread } from "./pool-thread.js";

export interface ThreadStats {
  /** Node's id of the thread, as in logs. */
  id: number;
  /** `reading` and `writing` wait on the client; `calling` waits on a fetch, a store or the loop. */
  state: "starting" | "idle" | "running" | "reading" | "writing" | "locked" | "sleeping" | "calling";
  served: number;
  request?: { session: number; method: string; url: string; module: string; ms: number };
}

export interface PoolStats {
  threads: ThreadStats[];
  /** Requests that wait for a thread. */
  queued: number;
  /** Requests that wait for their bodies, or for a place to stream them in. */
  waitingUploads: number;
  // Totals since the start.
  completed: number;
  refused: number;
  queueTimeouts: number;
  runTimeouts: number;
  deaths: number;
}

const STATE_NAMES: Record<ThreadState, ThreadStats["state"]> = {
  [ThreadState.Idle]: "idle",
  [ThreadState.Running]: "running",
  [ThreadState.Reading]: "reading",
  [ThreadState.Writing]: "writing",
  [ThreadState.Locked]: "locked",
  [ThreadState.Sleeping]: "sleeping",
  [ThreadState.Calling]: "calling",
};

export function poolStats(pool: Pool): PoolStats {
  const { crew, watchdog, jobs, memory } = pool;
  return {
    threads: crew.active.map((thread) => threadStats(pool, thread)),
    queued: jobs.filter((job) => job && memory.queue.takerOf(job.slot) === 0).length,
    waitingUploads: pool.uploads.waitingCount,
    completed: pool.completed,
    refused: pool.refused,
    queueTimeouts: watchdog.queueTimeouts,
    runTimeouts: watchdog.runTimeouts,
    deaths: crew.deaths,
  };
}

function threadStats(pool: Pool, thread: PoolThread): ThreadStats {
  const state = thread.phase === "starting" ? "starting" : STATE_NAMES[thread.state];
  const startOf = ({ slot }: { slot: number }): number =>
    pool.memory.numbers[numberAt(slot, SlotNumber.StartedAt)] || clock();
  // It may also own jobs whose last record the loop has yet to read.
  const job = state === "idle" ? undefined : pool.jobsOf(thread).sort((a, b) => startOf(b) - startOf(a))[0];
  const request = job && {
    session: job.exchange.id,
    method: job.exchange.request.method,
    url: job.exchange.request.target,
    module: job.module.name,
    ms: Math.round(clock() - startOf(job)),
  };
  return { id: thread.threadId, state, served: thread.served, request };
}
