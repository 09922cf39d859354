import { performance } from "node:perf_hooks";
import type { PoolMemory } from "../layout.js";
import { BATCH_JOBS, type LoopWakePolicy, RECHECK_MS } from "../wake-policy.js";

export interface CollectedPool {
  readonly memory: PoolMemory;
  /** Jobs in slots. */
  readonly slotsInUse: number;
  /** Counts the times that a slot was freed. */
  readonly progress: number;
  /** Whether any thread has sent something, or wants more of a body. */
  hasNews(): boolean;
  drain(): void;
}

/** Gives a pool its share of each turn of the loop: hands new jobs over in batches, and collects threads' records. */
export class Collector {
  private turnEndScheduled = false;
  private newJobs = 0;
  /** By `performance.now`. */
  private awakeUntil = 0;
  private recheck: NodeJS.Timeout | undefined;
  private progressAtRecheck = 0;
  private stopped = false;

  constructor(
    private readonly pool: CollectedPool,
    private readonly policy: LoopWakePolicy,
  ) {}

  jobQueued(usualMs: number): void {
    if (this.pool.slotsInUse === 1) {
      const ms = this.policy.stayAwakeMs(usualMs);
      this.awakeUntil = ms > 0 ? performance.now() + ms : 0;
    }
    if (++this.newJobs === BATCH_JOBS) process.nextTick(this.handOver);
    this.scheduleTurnEnd();
  }

  /** Threads notify the loop only once it has said that it waits. While they keep it busy, it looks once a turn. */
  listen(): void {
    if (this.stopped) return;
    const isAnswerImminent = this.pool.slotsInUse === 1 && performance.now() < this.awakeUntil;
    if (isAnswerImminent || !this.pool.memory.loopNotifier.listenUnless(this.hasNews, this.onNotified))
      this.scheduleTurnEnd();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.recheck);
    this.pool.memory.loopNotifier.notify();
  }

  private scheduleTurnEnd(): void {
    if (this.turnEndScheduled) return;
    this.turnEndScheduled = true;
    setImmediate(this.onTurnEnd);
  }

  private readonly handOver = (): void => {
    const { pool } = this;
    if (this.newJobs > 0) this.policy.batchQueued();
    this.newJobs = 0;
    pool.drain();
    if (!this.recheck && pool.memory.queues.length > 1) this.scheduleRecheck();
  };

  private scheduleRecheck(): void {
    const { pool } = this;
    this.progressAtRecheck = pool.progress;
    this.recheck = pool.memory.queued > 0 ? setTimeout(this.onRecheck, RECHECK_MS) : undefined;
  }

  private readonly onRecheck = (): void => {
    const { pool } = this;
    pool.drain();
    const isStill = pool.progress === this.progressAtRecheck;
    // If nobody is free, whoever becomes so looks at the queues by itself.
    if (!this.stopped && (!isStill || this.policy.stillQueued(1))) this.scheduleRecheck();
    else this.recheck = undefined;
  };

  private readonly onTurnEnd = (): void => {
    this.turnEndScheduled = false;
    this.handOver();
    this.listen();
  };

  private readonly onNotified = (): void => {
    this.pool.drain();
    this.listen();
  };

  private readonly hasNews = (): boolean => this.pool.hasNews();
}
