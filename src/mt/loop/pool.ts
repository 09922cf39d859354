import type { Log } from "../../api/log.js";
import type { ResolvedPool } from "../../config/resolved.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { clock, PoolMemory, ThreadState } from "../layout.js";
import type { ThreadSetup } from "../messages.js";
import { NO_SLOT } from "../records.js";
import { LoopWakePolicy } from "../wake-policy.js";
import { type CollectedPool, Collector } from "./collector.js";
import { deadlineClock } from "./deadline-clock.js";
import { fillSlot } from "./fill-slot.js";
import type { Job, JobPool } from "./job.js";
import { stackOf, timeOut } from "./late-requests.js";
import { Overflow } from "./overflow.js";
import { PoolThread, type ThreadEvents } from "./pool-thread.js";
import { type RecordHost, RecordReader } from "./record-reader.js";
import { type SupervisedPool, Supervisor } from "./supervisor.js";
import { UploadGate } from "./upload-gate.js";
import { Watchdog, type WatchedPool } from "./watchdog.js";

const MAX_JOB_ID = 2 ** 30 - 1;

/** What a server's pools have in common. */
export interface PoolHost extends RecordHost {
  readonly queueCount: number;
  setupOf(pool: string): Omit<ThreadSetup, "pool" | "memory" | "port" | "index" | "takerId" | "config">;
  threadExited(threadId: number): void;
}

/** The hand-off to one pool: requests go out through shared queues, and records come back through each thread's ring. */
export class Pool
  implements JobPool, CollectedPool, ThreadEvents, SupervisedPool<PoolThread>, WatchedPool<Job, PoolThread>
{
  readonly log: Log;
  readonly memory: PoolMemory;
  readonly supervisor: Supervisor<PoolThread>;
  readonly uploads: UploadGate;
  readonly watchdog: Watchdog<Job, PoolThread> = new Watchdog(this);
  /** By slot: every job that is queued, or running and not parked. */
  readonly jobs: (Job | undefined)[] = [];
  readonly overflow = new Overflow<Job>();
  readonly reader: RecordReader;
  slotsInUse = 0;
  progress = 0;
  refused = 0;
  private readonly policy: LoopWakePolicy;
  private readonly collector: Collector;
  /** Last in, first out, so that a few slots stay in the cache and the rest are never touched. */
  private readonly freeSlots: number[] = [];
  /** By queue: the jobs that wait, run or are parked. */
  private readonly jobCounts: number[];
  private lastJobId = 0;
  private lastTakerId = 0;
  private closed = false;

  constructor(
    private readonly host: PoolHost,
    readonly name: string,
    readonly config: ResolvedPool,
  ) {
    this.log = host.core.logs.child({ pool: name });
    this.memory = PoolMemory.allocate(
      config.maxQueue + config.maxThreads,
      config.maxThreads,
      host.queueCount,
    );
    this.supervisor = new Supervisor<PoolThread>(this, host.core.config.limits.shutdownTimeout);
    this.jobCounts = this.memory.queues.map(() => 0);
    this.reader = new RecordReader(host, this);
    this.uploads = new UploadGate(Math.max(1, config.maxThreads >> 1));
    this.policy = new LoopWakePolicy(this.memory, (index) => this.isIdleAt(index));
    this.collector = new Collector(this, this.policy);
    this.collector.listen();
  }

  get threads(): readonly PoolThread[] {
    return this.supervisor.threads;
  }

  get hasWaiters(): boolean {
    return this.memory.queued > 0;
  }

  /** How many requests wait for a thread. One that an idle thread is about to take does not. */
  get waiting(): number {
    const idle = this.threads.filter(({ phase, isIdle }) => phase === "serving" && isIdle);
    return Math.max(0, this.memory.queued + this.overflow.size - idle.length);
  }

  /** False while it refuses every request, because no thread can start. */
  get canServe(): boolean {
    return !this.closed && !this.supervisor.isDown;
  }

  enqueue(job: Job): void {
    const { queue, concurrency } = job.handler;
    const { maxThreads, maxQueue } = this.config;
    if (!this.canServe) return this.refuse(job, false);
    if (this.jobCounts[queue] >= maxThreads * concurrency + maxQueue) return this.refuse(job, true);
    const hasSlot = this.slotsInUse < this.memory.buffers.slotCount;
    if (!hasSlot && !(concurrency > 1 && this.overflow.add(job))) return this.refuse(job, true);
    job.id = this.lastJobId = this.lastJobId === MAX_JOB_ID ? 1 : this.lastJobId + 1;
    this.jobCounts[queue]++;
    if (this.host.observer) job.queuedAt = clock();
    if (hasSlot) this.queueInSlot(job);
  }

  freeSlot(job: Job): void {
    this.jobs[job.slot] = undefined;
    this.freeSlots.push(job.slot);
    this.slotsInUse--;
    this.progress = (this.progress + 1) & MAX_JOB_ID;
    job.slot = NO_SLOT;
    if (this.overflow.size > 0) this.queueInSlot(this.overflow.shift() as Job);
    else if (this.slotsInUse === 0) this.overflow.queueEmptied();
  }

  withdraw(job: Job): boolean {
    return this.memory.queues[job.handler.queue].cancel(job.slot);
  }

  isQueued(job: Job): boolean {
    return this.takerOf(job) === 0;
  }

  threadOf(job: Job): PoolThread | undefined {
    if (job.slot === NO_SLOT) return undefined;
    const takerId = this.takerOf(job);
    for (const thread of this.threads) if (thread.takerId === takerId) return thread;
    return undefined;
  }

  remove(job: Job): void {
    if (job.exchange.existingBody)
      for (const { feed } of this.threads) if (feed.owner === job) feed.owner = undefined;
    this.jobCounts[job.handler.queue]--;
    if (job.slot !== NO_SLOT) this.freeSlot(job);
    else this.overflow.delete(job);
    (job.parkedIn as PoolThread | undefined)?.parked.delete(job.id);
    job.parkedIn = undefined;
  }

  jobsOf({ takerId, parked }: PoolThread): Job[] {
    const inSlots = this.jobs.filter((job): job is Job => job !== undefined && this.takerOf(job) === takerId);
    return [...inSlots, ...parked.values()];
  }

  hasNews(): boolean {
    for (const { memory, feed } of this.threads)
      if (memory.records.readable > 0 || feed.isWanted) return true;
    return false;
  }

  /** Reads what every thread has sent. */
  drain(): void {
    for (const thread of this.threads) {
      this.reader.read(thread);
      if (thread.feed.isWanted) thread.feed.pump();
    }
  }

  async close(timeout: number): Promise<void> {
    await this.supervisor.close(timeout);
    this.closed = true;
    this.watchdog.stop();
    this.collector.stop();
  }

  // For the supervisor and the threads.

  spawn(index: number): PoolThread {
    const { memory, config } = this;
    memory.waitersInUse = Math.max(memory.waitersInUse, index + 1);
    const own = { pool: memory.buffers, index, takerId: ++this.lastTakerId, config };
    this.watchdog.threadStarted();
    return new PoolThread({ ...this.host.setupOf(this.name), ...own }, this);
  }

  hasJobs(thread: PoolThread): boolean {
    return this.jobsOf(thread).length > 0;
  }

  cutStreams(thread: PoolThread): void {
    for (const job of this.jobsOf(thread))
      if (job.isConcurrent && job.isStream) job.exchange.fail(503, false);
  }

  hurry(thread: PoolThread): void {
    thread.command({ kind: "hurry" });
    for (const job of this.jobsOf(thread)) {
      job.abort();
      job.drop();
    }
  }

  removed(thread: PoolThread, wasActive: boolean): void {
    if (wasActive) this.memory.waiters[thread.index].publish(0, 0);
    // What it finished up to its last moment stands.
    this.reader.read(thread);
    for (const job of this.jobsOf(thread)) job.finish(true, 500);
  }

  stopped(thread: PoolThread, cause: unknown): void {
    this.reader.read(thread);
    this.supervisor.stopped(thread, cause);
  }

  exited(thread: PoolThread): void {
    this.host.threadExited(thread.threadId);
    this.supervisor.exited(thread);
  }

  // For the watchdog.

  isListening(thread: PoolThread): boolean {
    return thread.phase === "serving" && this.memory.waiters[thread.index].hasWaiter;
  }

  starved(waiting: number, stillMs: number): void {
    this.policy.stillQueued(stillMs === 0 ? 1 : Math.max(1, waiting));
    if (waiting > 0) this.supervisor.growIfStarved(waiting, stillMs);
    for (const job of this.overflow.review(deadlineClock(), stillMs)) this.refuse(job, true);
  }

  ping(): void {
    this.policy.pingAll();
  }

  timeOut(job: Job, thread: PoolThread, ms: number, readsStack: boolean): void {
    void timeOut(job, this.name, thread.threadId, ms, readsStack);
  }

  kill(thread: PoolThread, reason: string, readsStack: boolean): void {
    if (!readsStack) this.supervisor.kill(thread, reason);
    else void stackOf(thread.threadId).then((stack) => this.supervisor.kill(thread, reason, stack));
  }

  private takerOf(job: Job): number {
    return this.memory.queues[job.handler.queue].takerOf(job.slot);
  }

  private isIdleAt(index: number): boolean {
    // Under the race detector every request may block.
    if (this.host.core.probe) return false;
    for (const thread of this.threads)
      if (thread.index === index && thread.phase === "serving") return thread.state === ThreadState.Idle;
    return false;
  }

  private refuse(job: Job, isFull: boolean): void {
    if (isFull) countLimit("maxQueue");
    this.refused++;
    job.refuse();
  }

  private queueInSlot(job: Job): void {
    const { memory } = this;
    job.slot = this.freeSlots.pop() ?? this.jobs.length;
    this.jobs[job.slot] = job;
    this.slotsInUse++;
    fillSlot(memory, job);
    memory.queues[job.handler.queue].push(job.slot);
    this.supervisor.ensureThread();
    this.watchdog.start();
    this.collector.jobQueued(job.handler.runTime.usualMs);
  }
}
