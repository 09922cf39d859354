import { clock, numberAt, SlotNumber, ThreadState, TICK_MS } from "../layout.js";
import { GRACE_MS } from "./crew.js";
import type { Job } from "./job.js";
import type { Pool } from "./pool.js";
import type { PoolThread } from "./pool-thread.js";
import { readThreadStack } from "./thread-stack.js";

/** Keeps a pool's deadlines with one timer, so that a request needs none. It runs only while there are jobs. */
export class Watchdog {
  queueTimeouts = 0;
  runTimeouts = 0;
  private timer: NodeJS.Timeout | undefined;
  private lastCompleted = 0;
  private progressAt = 0;

  constructor(private readonly pool: Pool) {}

  start(): void {
    if (this.timer) return;
    this.timer = setInterval(() => this.tick(), TICK_MS);
    this.progressAt = clock();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private tick(): void {
    const { pool } = this;
    // What has finished while the loop was busy must not be taken for late.
    pool.drain();
    if (pool.jobCount === 0) return this.stop();
    const now = clock();
    if (pool.completed !== this.lastCompleted) this.progressAt = now;
    this.lastCompleted = pool.completed;

    let waiting = 0;
    for (const job of pool.jobs) {
      if (!job) continue;
      if (pool.memory.queue.takerOf(job.slot) !== 0) this.checkRunning(job, now);
      else if (this.hasWaited(job, now)) waiting++;
    }
    // A thread that died as it was woken, or took a slow request for a quick one, has woken nobody else.
    const wakeUps = this.progressAt === now ? 1 : Math.max(1, Math.min(waiting, pool.crew.threads.length));
    for (let i = 0; i < wakeUps && pool.hasWaiters; i++) pool.wakeUps.wakeOne();
    const threads = pool.crew.threads.length;
    if (waiting > 0) pool.crew.relieve(waiting, now - this.progressAt);
    if (pool.crew.threads.length > threads) this.progressAt = now;
  }

  /** Whether a queued job has been there for a while, and stays. */
  private hasWaited(job: Job, now: number): boolean {
    const { config, crew } = this.pool;
    job.queuedAt ||= now;
    if (now - job.queuedAt < config.queueTimeout && !crew.isDown) return now - job.queuedAt >= TICK_MS / 2;
    this.queueTimeouts++;
    job.exchange.fail(503, false, "Retry-After", "1");
    return false;
  }

  private checkRunning(job: Job, now: number): void {
    const { thread } = job;
    // A thread can take one last job in the instant between its dismissal and its end.
    if (!thread) return job.finish(true, 500);
    if (job.abortedAt > 0) {
      if (now - job.abortedAt >= GRACE_MS) this.terminate(job, thread);
      return;
    }
    const startedAt = this.pool.memory.numbers[numberAt(job.slot, SlotNumber.StartedAt)] || now;
    const { state } = thread;
    if (state !== ThreadState.Reading && state !== ThreadState.Writing)
      job.runMs += now - (job.countedAt || startedAt);
    job.countedAt = now;
    if (job.runMs > job.runTimeout && !job.deferAbort) void this.timeOut(job, thread);
  }

  private async timeOut(job: Job, thread: PoolThread): Promise<void> {
    const { exchange } = job;
    this.runTimeouts++;
    job.deferAbort = true;
    exchange.handlerFailed(504);
    const expiredAt = clock();
    const stack = await readThreadStack(thread.threadId);
    const fields = { pool: this.pool.name, uri: exchange.request.uri, stack };
    exchange
      .logAs(thread.threadId)
      .error(fields, "The handler passed its run deadline of %d ms", job.runTimeout);
    job.abort();
    job.abortedAt = expiredAt;
  }

  private terminate(job: Job, thread: PoolThread): void {
    job.exchange
      .logAs(thread.threadId)
      .error("Terminating a thread that has not let go %d ms after its request was cancelled", GRACE_MS);
    this.pool.crew.kill(thread);
  }
}
