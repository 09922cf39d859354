import { clock, numberAt, SlotNumber, ThreadState } from "../layout.js";
import { NO_SLOT } from "../records.js";
import type { Job } from "./job.js";
import type { Pool } from "./pool.js";
import type { PoolThread } from "./pool-thread.js";

export interface ThreadStats {
  /** Node's id of the thread, as in logs. */
  id: number;
  /** `reading` and `writing` wait on the client; `calling` waits on a fetch, a store or the loop. */
  state: "starting" | "idle" | "running" | "reading" | "writing" | "locked" | "sleeping" | "calling";
  served: number;
  /** Requests that it has started and not finished. */
  inFlight: number;
  /** The one that it is running, or else the oldest that it has open. */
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
  /** Threads that were terminated and are still in a native call, now. */
  stuck: number;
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
  const { supervisor, watchdog } = pool;
  // A leaving thread is listed for as long as it has requests.
  const threads = pool.threads.filter(
    (thread) => thread.phase === "starting" || thread.phase === "serving" || pool.hasJobs(thread),
  );
  return {
    threads: threads.map((thread) => threadStats(pool, thread)),
    queued: pool.jobs.filter((job) => job && pool.isQueued(job)).length + pool.overflow.size,
    waitingUploads: pool.uploads.waitingCount,
    completed: pool.reader.completed,
    refused: pool.refused,
    queueTimeouts: watchdog.queueTimeouts,
    runTimeouts: watchdog.runTimeouts,
    deaths: supervisor.deaths,
    stuck: supervisor.stuck,
  };
}

function threadStats(pool: Pool, thread: PoolThread): ThreadStats {
  const startOf = ({ slot, startedAt }: Job): number =>
    slot === NO_SLOT ? startedAt : pool.memory.numbers[numberAt(slot, SlotNumber.StartedAt)];
  const threadState = thread.state;
  // Of the jobs in its slots, all but the last have ended, though the loop has yet to read that.
  const inSlots = pool.jobs.filter((job): job is Job => job !== undefined && pool.threadOf(job) === thread);
  const current =
    threadState === ThreadState.Idle ? undefined : inSlots.sort((a, b) => startOf(b) - startOf(a))[0];
  const job = current ?? thread.parked.values().next().value;
  const request = job && {
    session: job.exchange.id,
    method: job.exchange.request.method,
    url: job.exchange.request.target,
    module: job.module.name,
    ms: Math.round(clock() - startOf(job)),
  };
  return {
    id: thread.threadId,
    state: thread.phase === "starting" ? "starting" : STATE_NAMES[stateOf(threadState, current, job)],
    served: thread.served,
    inFlight: thread.parked.size + (current ? 1 : 0),
    request,
  };
}

/** A thread reports only the waits that block it. */
function stateOf(state: ThreadState, current: Job | undefined, any: Job | undefined): ThreadState {
  if (state === ThreadState.Running && current?.awaitsClient)
    return current.paused ? ThreadState.Writing : ThreadState.Reading;
  return state === ThreadState.Idle && any ? ThreadState.Running : state;
}
