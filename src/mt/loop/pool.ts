import type { Log } from "../../api/log.js";
import type { ResolvedPool } from "../../config/resolved.js";
import type { Core } from "../../core/core.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { clock, numberAt, PoolMemory, SlotNumber, ThreadState } from "../layout.js";
import type { StartFailure, ThreadMessage, ThreadSetup } from "../messages.js";
import { emptyRecord, NO_SLOT, RecordFlag } from "../records.js";
import { LoopWakePolicy } from "../wake-policy.js";
import { type CollectedPool, Collector } from "./collector.js";
import { fillSlot } from "./fill-slot.js";
import type { Job, JobPool } from "./job.js";
import type { Outbound } from "./outbound.js";
import { PoolThread, type ThreadEvents } from "./pool-thread.js";
import { type SupervisedPool, Supervisor } from "./supervisor.js";
import { handleMessage } from "./thread-messages.js";
import { readThreadStack } from "./thread-stack.js";
import { UploadGate } from "./upload-gate.js";
import { Watchdog, type WatchedPool } from "./watchdog.js";

const MAX_JOB_ID = 2 ** 30 - 1;

/** What a server's pools have in common. */
export interface PoolHost {
  readonly core: Core;
  readonly outbound: Outbound;
  readonly queueCount: number;
  /** Sees each finished job's time in the queue and in its thread, while metrics are on. */
  readonly observer: ((pool: string, waitMs: number, runMs: number) => void) | undefined;
  setupOf(pool: string): Omit<ThreadSetup, "pool" | "memory" | "port" | "index" | "takerId" | "config">;
  startFailed(failure: StartFailure): void;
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
  slotsInUse = 0;
  progress = 0;
  completed = 0;
  refused = 0;
  private readonly policy: LoopWakePolicy;
  private readonly collector: Collector;
  /** Last in, first out, so that a few slots stay in the cache and the rest are never touched. */
  private readonly freeSlots: number[] = [];
  private readonly record = emptyRecord();
  private readonly stackReads = new Map<PoolThread, Promise<string>>();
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
    return Math.max(0, this.memory.queued - idle.length);
  }

  /** False while it refuses every request, because no thread can start. */
  get canServe(): boolean {
    return !this.closed && !this.supervisor.isDown;
  }

  enqueue(job: Job): void {
    const { memory } = this;
    const isFull = this.slotsInUse === memory.buffers.slotCount;
    if (isFull || !this.canServe) {
      if (isFull) countLimit("maxQueue");
      this.refused++;
      job.refuse();
      return;
    }
    job.id = this.lastJobId = this.lastJobId === MAX_JOB_ID ? 1 : this.lastJobId + 1;
    job.slot = this.freeSlots.pop() ?? this.jobs.length;
    this.jobs[job.slot] = job;
    this.slotsInUse++;
    if (this.host.observer) job.queuedAt = clock();
    fillSlot(memory, job);
    memory.queues[job.handler.queue].push(job.slot);
    this.supervisor.ensureThread();
    this.watchdog.start();
    this.collector.jobQueued(job.handler.runTime.usualMs);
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
    if (job.slot !== NO_SLOT) this.freeSlot(job);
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
      this.readRecords(thread);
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
    this.watchdog.poolGrew();
    return new PoolThread({ ...this.host.setupOf(this.name), ...own }, this);
  }

  hasJobs(thread: PoolThread): boolean {
    return this.jobsOf(thread).length > 0;
  }

  cutStreams(thread: PoolThread): void {
    for (const job of this.jobsOf(thread))
      if (job.isConcurrent && job.isStream) job.exchange.fail(503, false);
  }

  dropJobs(thread: PoolThread): void {
    for (const job of this.jobsOf(thread)) {
      job.abort();
      job.drop();
    }
  }

  removed(thread: PoolThread, wasActive: boolean): void {
    if (wasActive) this.memory.waiters[thread.index].publish(0, 0);
    for (const job of this.jobsOf(thread)) job.finish(true, 500);
  }

  stopped(thread: PoolThread, cause: unknown): void {
    this.readRecords(thread);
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
  }

  async timeOut(job: Job, thread: PoolThread, ms: number, readsStack: boolean): Promise<void> {
    const { exchange } = job;
    const log = exchange.logAs(thread.threadId);
    job.deferAbort = true;
    exchange.handlerFailed(504);
    const stack = readsStack ? await this.stackOf(thread) : undefined;
    log.error(
      { pool: this.name, uri: exchange.request.uri, stack },
      "The handler passed its run deadline of %d ms",
      ms,
    );
    job.abort();
  }

  kill(thread: PoolThread, reason: string, readsStack: boolean): void {
    if (!readsStack) this.supervisor.kill(thread, reason);
    else void this.stackOf(thread).then((stack) => this.supervisor.kill(thread, reason, stack));
  }

  /** Many of a stuck thread's requests may pass their deadlines at once. */
  private stackOf(thread: PoolThread): Promise<string> {
    const read =
      this.stackReads.get(thread) ??
      readThreadStack(thread.threadId).finally(() => this.stackReads.delete(thread));
    this.stackReads.set(thread, read);
    return read;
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

  private freeSlot(job: Job): void {
    this.jobs[job.slot] = undefined;
    this.freeSlots.push(job.slot);
    this.slotsInUse--;
    this.progress = (this.progress + 1) & MAX_JOB_ID;
    job.slot = NO_SLOT;
  }

  /** Reads only what is there now, so that a thread that never stops writing cannot hold the loop. */
  private readRecords(thread: PoolThread): void {
    const { records } = thread;
    let left = records.ring.readable;
    if (left === 0) return;
    while (left > 0 && thread.phase !== "gone") {
      left -= records.read(this.record);
      this.dispatch(thread);
      records.release();
    }
    thread.memory.notifier.notify();
  }

  private dispatch(thread: PoolThread): void {
    const { record } = this;
    const { flags, slot, jobId } = record;
    const found = slot === NO_SLOT ? thread.parked.get(jobId) : this.jobs[slot];
    const job = found?.id === jobId ? found : undefined;
    try {
      if (flags & RecordFlag.Message) return this.receiveMessage(thread, thread.receive(), job);
      if (!job) return;
      if (flags & (RecordFlag.Done | RecordFlag.Parked)) this.noteTimes(job);
      if (flags & RecordFlag.Parked) return this.park(job, thread);
      if (flags & RecordFlag.Done) {
        thread.served++;
        this.completed++;
      }
      job.receive(record);
    } catch (error) {
      if (!job) throw error;
      job.fail(error);
    }
  }

  private receiveMessage(thread: PoolThread, message: ThreadMessage | undefined, job: Job | undefined): void {
    if (message?.kind === "ready") {
      thread.task = message.task;
      for (const failure of message.failed) this.host.startFailed(failure);
      this.supervisor.ready(thread);
    } else if (message?.kind === "leaving") this.supervisor.leaving(thread, message.fault);
    else if (message?.kind === "exiting") this.supervisor.exiting(thread);
    else if (message) handleMessage(this.host, thread, job, message);
  }

  private park(job: Job, thread: PoolThread): void {
    this.freeSlot(job);
    job.parkedIn = thread;
    thread.parked.set(job.id, job);
  }

  private noteTimes(job: Job): void {
    const { flags, heldMs } = this.record;
    const wasParked = job.slot === NO_SLOT;
    if (!wasParked) {
      job.handler.runTime.note(heldMs);
      if (!this.host.observer && flags & RecordFlag.Done) return;
      job.startedAt = this.memory.numbers[numberAt(job.slot, SlotNumber.StartedAt)];
    }
    if (flags & RecordFlag.Parked) return;
    const { queuedAt, startedAt } = job;
    const waitMs = queuedAt === 0 ? 0 : Math.max(0, startedAt - queuedAt);
    this.host.observer?.(this.name, waitMs, wasParked ? clock() - startedAt : heldMs);
  }
}
