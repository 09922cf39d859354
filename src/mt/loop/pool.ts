import type { Log } from "../../api/log.js";
import type { ResolvedPool } from "../../config/resolved.js";
import type { Core } from "../../core/core.js";
import { clock, numberAt, PoolMemory, SlotNumber } from "../layout.js";
import type { ShiftSetup } from "../messages.js";
import { emptyRecord, NO_SLOT, RecordFlag } from "../records.js";
import { Crew } from "./crew.js";
import { fillSlot } from "./fill-slot.js";
import type { Job } from "./job.js";
import type { PoolThread } from "./pool-thread.js";
import type { Pools } from "./pools.js";
import { handleMessage } from "./thread-messages.js";
import { UploadGate } from "./upload-gate.js";
import { WakeUps } from "./wake-ups.js";
import { Watchdog } from "./watchdog.js";

/** The hand-off to one pool: requests go out through a shared queue, and records come back through each thread's ring. */
export class Pool {
  readonly core: Core;
  readonly log: Log;
  readonly memory: PoolMemory;
  readonly crew = new Crew(this);
  readonly uploads: UploadGate;
  readonly wakeUps: WakeUps;
  readonly watchdog = new Watchdog(this);
  /** By slot: every job that is queued or running. */
  readonly jobs: (Job | undefined)[] = [];
  jobCount = 0;
  completed = 0;
  refused = 0;
  /** Last in, first out, so that a few slots stay in the cache and the rest are never touched. */
  private readonly freeSlots: number[] = [];
  private readonly record = emptyRecord();
  private closed = false;

  constructor(
    readonly pools: Pools,
    readonly name: string,
    readonly config: ResolvedPool,
  ) {
    this.core = pools.core;
    this.log = this.core.logs.child({ pool: name });
    this.memory = PoolMemory.allocate(config.maxQueue + config.maxThreads, config.maxThreads);
    this.uploads = new UploadGate(Math.max(1, config.maxThreads >> 1), (job) => this.enqueue(job));
    this.wakeUps = new WakeUps(this);
  }

  get hasWaiters(): boolean {
    return this.memory.queue.length > 0;
  }

  enqueue(job: Job): void {
    const { memory, crew } = this;
    if (this.jobCount === memory.buffers.slotCount || crew.isDown || this.closed) {
      this.refused++;
      job.refuse();
      return;
    }
    job.slot = this.freeSlots.pop() ?? this.jobs.length;
    this.jobs[job.slot] = job;
    this.jobCount++;
    if (this.pools.observer) job.queuedAt = clock();
    fillSlot(memory, job);
    memory.queue.push(job.slot);
    crew.ensureThread();
    this.watchdog.start();
    this.wakeUps.jobQueued(job);
  }

  freeSlot(job: Job): void {
    const { thread } = job;
    if (thread?.feeding === job) thread.feeding = undefined;
    this.jobs[job.slot] = undefined;
    this.freeSlots.push(job.slot);
    this.jobCount--;
    job.slot = NO_SLOT;
  }

  /** Nothing while the slot waits in the queue, or if its thread is gone. */
  threadOf(slot: number): PoolThread | undefined {
    const takerId = this.memory.queue.takerOf(slot);
    for (const thread of this.crew.threads) if (thread.takerId === takerId) return thread;
    return undefined;
  }

  jobsOf({ takerId }: PoolThread): Job[] {
    return this.jobs.filter(
      (job): job is Job => job !== undefined && this.memory.queue.takerOf(job.slot) === takerId,
    );
  }

  setupFor(seat: number, takerId: number): Omit<ShiftSetup, "lane" | "port"> {
    return {
      ...this.pools.setupOf(this),
      pool: this.memory.buffers,
      seat,
      takerId,
      maxRequests: this.config.maxRequests,
    };
  }

  /** Reads what every thread has sent. */
  drain(): void {
    for (const thread of this.crew.threads) {
      this.readRecords(thread);
      if (thread.feeding && thread.lane.wantsFeeding) thread.feeding.feed(thread);
    }
  }

  /** Reads only what is there now, so that a thread that never stops writing cannot hold the loop. */
  readRecords(thread: PoolThread): void {
    const { records } = thread;
    let left = records.ring.readable;
    if (left === 0) return;
    while (left > 0 && thread.phase !== "gone") {
      left -= records.read(this.record);
      this.dispatch(thread);
      records.release();
    }
    thread.lane.bell.notify();
  }

  async close(timeout: number): Promise<void> {
    await this.crew.close(timeout);
    this.closed = true;
    this.watchdog.stop();
    this.wakeUps.stop();
  }

  private dispatch(thread: PoolThread): void {
    const { record } = this;
    const inSlot = record.slot === NO_SLOT ? undefined : this.jobs[record.slot];
    const job = inSlot && (inSlot.exchange.id | 0) === record.generation ? inSlot : undefined;
    try {
      if (record.flags & RecordFlag.Message) return handleMessage(this, thread, job);
      if (job && record.flags & RecordFlag.Done) this.countDone(thread, job);
      job?.receive(record);
    } catch (error) {
      if (!job) throw error;
      job.fail(error);
    }
  }

  private countDone(thread: PoolThread, { slot, queuedAt, runTime }: Job): void {
    thread.served++;
    this.completed++;
    const startedAt = this.memory.numbers[numberAt(slot, SlotNumber.StartedAt)];
    const endedAt = this.memory.numbers[numberAt(slot, SlotNumber.EndedAt)];
    runTime.note(endedAt - startedAt);
    this.pools.observer?.(
      this.name,
      queuedAt === 0 ? 0 : Math.max(0, startedAt - queuedAt),
      endedAt - startedAt,
    );
  }
}
