import { ThreadState } from "../layout.js";
import type { Job } from "./job.js";
import type { Pool } from "./pool.js";
import type { PoolThread } from "./pool-thread.js";

/** A long turn hands over in batches of this size, so that requests end while they are still in the cache. */
const BATCH_JOBS = 64;
/** A lone request that usually runs for less than this is done sooner than the loop could sleep and be woken. */
const QUICK_MS = 0.05;
/** The loop goes on turning for such a request no longer than this. */
const STAY_AWAKE_MS = 0.2;

/**
 * Decides when the loop wakes a pool's threads, and when they may wake it. A wake-up costs more than a small
 * request does, so there is about one each way for each turn of the loop.
 */
export class WakeUps {
  private readonly fedThreads = new Set<PoolThread>();
  private turnEndScheduled = false;
  private newJobs = 0;
  private wokenSeat = -1;
  /** By `performance.now`. */
  private awakeUntil = 0;
  private listening = false;
  private stopped = false;

  constructor(private readonly pool: Pool) {
    this.listen();
  }

  jobQueued({ runTime }: Job): void {
    if (this.pool.jobCount === 1)
      this.awakeUntil = runTime.usualMs < QUICK_MS ? performance.now() + STAY_AWAKE_MS : 0;
    if (++this.newJobs === BATCH_JOBS) process.nextTick(this.handOver);
    this.scheduleTurnEnd();
  }

  wakeOne(): void {
    this.wokenSeat = this.pool.memory.wakeOne();
  }

  wakeAtTurnEnd(thread: PoolThread): void {
    this.fedThreads.add(thread);
    this.scheduleTurnEnd();
  }

  stop(): void {
    this.stopped = true;
    this.pool.memory.doorbell.notify();
  }

  /** The thread that was woken last has yet to look at the queue, and will wake others if it needs them. */
  private get isThreadComing(): boolean {
    const { wokenSeat, pool } = this;
    if (wokenSeat < 0 || pool.memory.seats[wokenSeat].hasWaiter) return false;
    for (const thread of pool.crew.threads) {
      if (thread.seat === wokenSeat && thread.phase === "serving") return thread.state === ThreadState.Idle;
    }
    return false;
  }

  private get isAnswerImminent(): boolean {
    return this.pool.jobCount === 1 && performance.now() < this.awakeUntil;
  }

  private wakeFedThreads(): void {
    for (const thread of this.fedThreads) thread.wake();
    this.fedThreads.clear();
  }

  private scheduleTurnEnd(): void {
    if (this.turnEndScheduled) return;
    this.turnEndScheduled = true;
    setImmediate(this.onTurnEnd);
  }

  private readonly handOver = (): void => {
    if (this.newJobs > 0 && this.pool.hasWaiters && !this.isThreadComing) this.wakeOne();
    this.newJobs = 0;
    this.pool.drain();
  };

  private readonly onTurnEnd = (): void => {
    this.turnEndScheduled = false;
    if (this.fedThreads.size > 0) this.wakeFedThreads();
    this.handOver();
    this.listen();
  };

  private readonly onDoorbell = (): void => {
    this.listening = false;
    this.pool.drain();
    this.listen();
  };

  private readonly hasNews = (): boolean => {
    for (const { lane, feeding } of this.pool.crew.threads) {
      if (lane.records.readable > 0 || (feeding && lane.wantsFeeding)) return true;
    }
    return false;
  };

  /** Threads ring only once the loop has said that it waits. While they keep it busy, it looks once a turn. */
  private listen(): void {
    if (this.isAnswerImminent) return this.scheduleTurnEnd();
    if (this.listening || this.stopped) return;
    const rung = this.pool.memory.doorbell.waitAsyncUnless(this.hasNews);
    this.listening = rung !== undefined;
    if (rung) rung.then(this.onDoorbell);
    else this.scheduleTurnEnd();
  }
}
