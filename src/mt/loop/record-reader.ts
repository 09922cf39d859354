import { clock, numberAt, type PoolMemory, SlotNumber } from "../layout.js";
import type { StartFailure } from "../messages.js";
import { emptyRecord, NO_SLOT, RecordFlag } from "../records.js";
import type { Job } from "./job.js";
import type { PoolThread } from "./pool-thread.js";
import type { Supervisor } from "./supervisor.js";
import { handleMessage, type MessageHost } from "./thread-messages.js";

export interface RecordHost extends MessageHost {
  /** Sees each finished job's time in the queue and in its thread, while metrics are on. */
  readonly observer: ((pool: string, waitMs: number, runMs: number) => void) | undefined;
  startFailed(failure: StartFailure): void;
}

interface ReadPool {
  readonly name: string;
  readonly memory: PoolMemory;
  readonly supervisor: Supervisor<PoolThread>;
  /** By slot. */
  readonly jobs: readonly (Job | undefined)[];
  freeSlot(job: Job): void;
}

/** Reads the rings of a pool's threads, and takes each record to its job. */
export class RecordReader {
  completed = 0;
  private readonly record = emptyRecord();

  constructor(
    private readonly host: RecordHost,
    private readonly pool: ReadPool,
  ) {}

  /** Reads only what is there now, so that a thread that never stops writing cannot hold the loop. */
  read(thread: PoolThread): void {
    const { records } = thread;
    let left = records.ring.readable;
    if (left === 0) return;
    while (left > 0) {
      left -= records.read(this.record);
      this.dispatch(thread);
      records.release();
    }
    thread.memory.notifier.notify();
  }

  private dispatch(thread: PoolThread): void {
    const { record } = this;
    const { flags, slot, jobId } = record;
    const found = slot === NO_SLOT ? thread.parked.get(jobId) : this.pool.jobs[slot];
    const job = found?.id === jobId ? found : undefined;
    try {
      if (flags & RecordFlag.Message) return this.receiveMessage(thread, job);
      if (!job) return;
      if (flags & RecordFlag.Parked) return this.park(job, thread);
      if (flags & RecordFlag.Done) this.countDone(job, thread);
      job.receive(record);
    } catch (error) {
      if (!job) throw error;
      job.fail(error);
    }
  }

  private receiveMessage(thread: PoolThread, job: Job | undefined): void {
    const message = thread.receive();
    const { supervisor } = this.pool;
    const isGone = thread.phase === "gone";
    if (message?.kind === "ready" && !isGone) {
      thread.task = message.task;
      for (const failure of message.failed) this.host.startFailed(failure);
      supervisor.ready(thread);
    } else if (message?.kind === "leaving" && !isGone) supervisor.leaving(thread, message.fault);
    else if (message?.kind === "exiting" && !isGone) supervisor.exiting(thread);
    else if (message) handleMessage(this.host, thread, job, message);
  }

  private park(job: Job, thread: PoolThread): void {
    job.handler.runTime.note(this.record.heldMs);
    job.startedAt = this.startOf(job.slot);
    job.parkedIn = thread;
    thread.parked.set(job.id, job);
    this.pool.freeSlot(job);
  }

  private countDone({ slot, handler, queuedAt, startedAt }: Job, thread: PoolThread): void {
    const { heldMs } = this.record;
    thread.served++;
    this.completed++;
    if (slot !== NO_SLOT) handler.runTime.note(heldMs);
    if (!this.host.observer) return;
    const start = slot === NO_SLOT ? startedAt : this.startOf(slot);
    const waitMs = queuedAt === 0 ? 0 : Math.max(0, start - queuedAt);
    this.host.observer(this.pool.name, waitMs, slot === NO_SLOT ? clock() - start : heldMs);
  }

  private startOf(slot: number): number {
    return this.pool.memory.numbers[numberAt(slot, SlotNumber.StartedAt)];
  }
}
