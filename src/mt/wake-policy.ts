// Who wakes whom, and when. A wake-up costs more than a small request does, so the aim is about one each way
// for each turn of the loop, without leaving a request behind a busy thread while another is free.
import { sync } from "../notifiers/sync-observer.js";
import { CORES, TICK_MS } from "./layout.js";

/** A long turn of the loop hands over in batches of this size, so that requests end while they are in the cache. */
export const BATCH_JOBS = 64;
/** An idle thread blocks this long, which is the quickest way to be woken, before it waits in its event loop. */
export const BLOCKING_WAIT_MS = 5;
/** A thread with parked requests may be computing for one, unseen. The loop gives it this long to answer a wake-up. */
export const RECHECK_MS = 1;
/** A batch that will be done this soon is not worth waking another thread for. */
const WAKE_UP_MS = 0.25;
/** A lone request that usually runs for less than this is done sooner than the loop could sleep and be woken. */
const QUICK_MS = 0.05;
/** The loop goes on turning for such a request no longer than this. */
const STAY_AWAKE_MS = 0.2;

export const NOBODY = -1;

/** The part of `PoolMemory` that the policy reads. */
export interface WakeTargets {
  readonly waiters: readonly {
    readonly hasWaiter: boolean;
    readonly accepts: number;
    readonly parked: number;
    notify(): boolean;
  }[];
  readonly waitersInUse: number;
  readonly queued: number;
  readonly queuesWithWork: number;
}

/**
 * Wakes the free thread with the fewest parked requests that has room for something in the queues. Among equals it
 * is the lowest: using the same few keeps them warm, and lets the rest retire. Returns its index, or NOBODY.
 */
function wakeOne(pool: WakeTargets, indexLimit = Infinity, parkedLimit = Infinity): number {
  const work = pool.queuesWithWork;
  const count = work === 0 ? 0 : Math.min(pool.waitersInUse, indexLimit);
  for (;;) {
    let best = NOBODY;
    let fewest = parkedLimit;
    for (let index = 0; index < count && fewest > 0; index++) {
      const waiter = pool.waiters[index];
      if (!waiter.hasWaiter || (waiter.accepts & work) === 0) continue;
      const { parked } = waiter;
      if (parked >= fewest) continue;
      best = index;
      fewest = parked;
    }
    if (best === NOBODY || pool.waiters[best].notify()) return best;
  }
}

/** The loop's decisions. */
export class LoopWakePolicy {
  private woken = NOBODY;

  /** @param isIdle whether the thread with this index is serving, and has not begun a request. */
  constructor(
    private readonly pool: WakeTargets,
    private readonly isIdle: (index: number) => boolean,
  ) {}

  /** How long the loop should keep turning for the answer to a request that is alone in its pool. */
  stayAwakeMs(usualMs: number): number {
    return usualMs < QUICK_MS ? STAY_AWAKE_MS : 0;
  }

  /** A batch has been queued. One thread is woken, and wakes others if it needs them. */
  batchQueued(): void {
    // The controlled scheduler stops threads that are listed as free.
    if (sync.scheduler) this.pingAll();
    else if (!this.isThreadComing) this.woken = wakeOne(this.pool);
  }

  /**
   * Requests may still wait: a thread died as it was woken, or is computing, or took a slow request for a quick one.
   * Returns whether it could wake that many threads.
   */
  stillQueued(threads: number): boolean {
    for (let count = 0; count < threads; count++) {
      this.woken = wakeOne(this.pool);
      if (this.woken === NOBODY) return false;
    }
    return true;
  }

  /** A thread that is free answers with a heartbeat, and goes back to waiting. */
  pingAll(): void {
    for (let index = 0; index < this.pool.waitersInUse; index++) this.pool.waiters[index].notify();
  }

  private get isThreadComing(): boolean {
    if (this.woken === NOBODY) return false;
    const waiter = this.pool.waiters[this.woken];
    return !waiter.hasWaiter && waiter.parked === 0 && this.isIdle(this.woken);
  }
}

/** One thread's decisions. */
export class ThreadWakePolicy {
  /** It may be the one thread that the loop woke for a whole batch. */
  private owesWakeUp = true;
  private declinedJob: number | undefined;

  /** @param isEager no request may be assumed to be quick, as under the race detector. */
  constructor(
    private readonly pool: WakeTargets,
    private readonly isEager = false,
  ) {}

  /**
   * Whether to leave the oldest job to a free thread that has clearly fewer parked requests, which is woken. Parked
   * requests go on in the thread that started them, so this spreads the work that they have yet to do. It is done
   * once for each job, since the other thread may turn out to be computing.
   */
  declines(jobId: number, parked: number): boolean {
    if (jobId === this.declinedJob) return false;
    this.declinedJob = jobId;
    return wakeOne(this.pool, Infinity, parked - (parked >> 2)) !== NOBODY;
  }

  /** It is about to start a request of a handler that usually holds its thread this long. */
  starting(usualMs: number): void {
    if (usualMs > WAKE_UP_MS || this.isEager) {
      wakeOne(this.pool);
    } else if (this.owesWakeUp && usualMs * this.pool.queued > WAKE_UP_MS) {
      this.owesWakeUp = false;
      wakeOne(this.pool, CORES);
    }
  }

  idling(): void {
    this.owesWakeUp = true;
  }

  /** It is about to turn its event loop, whose timers may take a while. */
  turning(): void {
    this.owesWakeUp = true;
    wakeOne(this.pool, CORES);
  }

  /** It has no room for what is queued, or is leaving, and may have been woken for that. */
  passing(): void {
    wakeOne(this.pool);
  }

  /**
   * Whether to wake the loop for a finished request. Not if requests wait several ticks for a thread as it is:
   * that would only take a core from them, so the answer is left for the watchdog's next tick.
   */
  wakesLoop(usualMs: number): boolean {
    return usualMs >= TICK_MS || usualMs * this.pool.queued <= 2 * TICK_MS * CORES;
  }
}

/** A fast upload comes in many reads a turn, and one wake-up at the turn's end serves for several. */
export const wakesReaderAtOnce = (ring: { closed: boolean; readable: number; capacity: number }): boolean =>
  ring.closed || ring.readable >= ring.capacity / 2;
