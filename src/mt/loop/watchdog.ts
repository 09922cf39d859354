import type { ResolvedPool } from "../../config/resolved.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { GRACE_MS, HEARTBEAT_MS, ThreadState, TICK_MS } from "../layout.js";
import { deadlineClock } from "./deadline-clock.js";

/** A thread that has had no heartbeat for this long is computing or blocked, and not just awaiting. */
const SILENT_MS = 3 * HEARTBEAT_MS;
const SHORTEST_PING_MS = 1000;

export interface WatchedJob {
  watch: object | undefined;
  readonly cancelled: boolean;
  readonly ownTimeout: { ms: number } | undefined;
  readonly isStream: boolean;
  readonly awaitsClient: boolean;
  answerBusy(): void;
  finish(failed: boolean, status: number): void;
  drop(): void;
}

export interface WatchedThread<Job> {
  readonly phase: string;
  readonly state: ThreadState;
  readonly heartbeat: number;
  readonly parked: ReadonlyMap<number, Job>;
}

export interface WatchedPool<Job, Thread> {
  readonly config: Pick<ResolvedPool, "queueTimeout" | "runTimeout" | "cancelTimeout">;
  /** By slot. */
  readonly jobs: readonly (Job | undefined)[];
  readonly slotsInUse: number;
  readonly progress: number;
  readonly threads: readonly Thread[];
  readonly canServe: boolean;
  drain(): void;
  isQueued(job: Job): boolean;
  threadOf(job: Job): Thread | undefined;
  /** Whether it waits to be woken for work. */
  isListening(thread: Thread): boolean;
  /** Wakes the threads that wait for work. */
  ping(): void;
  /** @param waiting how many jobs have been queued since the last tick or longer. */
  starved(waiting: number, stillMs: number): void;
  /** Answers 504, logs, and aborts the job. */
  timeOut(job: Job, thread: Thread, ms: number, readsStack: boolean): void;
  kill(thread: Thread, reason: string, readsStack: boolean): void;
}

/** Times are by the deadline clock. */
class JobNotes {
  runMs = 0;
  countedAt: number | undefined;
  timeout: object | undefined;
  cancelledAt: number | undefined;
  /** When it passed its run deadline. */
  lateAt: number | undefined;
  isDropped = false;

  constructor(readonly queuedAt: number) {}
}

interface ThreadNotes {
  heartbeat: number;
  heardAt: number;
  /** When it last had a reason to be silent: it was idle, or a job in a slot answered for it. */
  excusedAt: number;
}

/**
 * Keeps a pool's deadlines with one timer, so that a request needs none. It runs only while a thread is busy.
 *
 * A late request is aborted alone. If it has not ended after a grace, its thread is told to drop it. A thread is
 * terminated only if its event loop does not turn: it is stuck in a late request, or has been silent for longer
 * than any of its requests may run.
 */
export class Watchdog<Job extends WatchedJob, Thread extends WatchedThread<Job>> {
  queueTimeouts = 0;
  runTimeouts = 0;
  private timer: NodeJS.Timeout | undefined;
  private pings: NodeJS.Timeout | undefined;
  private periodMs = 0;
  private lastProgress = 0;
  private progressAt = 0;
  private sweptAt = -Infinity;
  private readonly threadNotes = new WeakMap<Thread, ThreadNotes>();

  constructor(
    private readonly pool: WatchedPool<Job, Thread>,
    private readonly clock = deadlineClock,
  ) {}

  /** There is something to watch. */
  start(): void {
    if (this.periodMs === TICK_MS) return;
    const now = this.clock();
    this.progressAt = now;
    // Nobody has watched the threads meanwhile.
    if (this.periodMs === 0)
      for (const thread of this.pool.threads) this.notesOf(thread, now).excusedAt = now;
    this.tickEvery(TICK_MS);
  }

  stop(): void {
    this.tickEvery(0);
    clearInterval(this.pings);
  }

  threadStarted(): void {
    // It needs time to show whether it helps.
    this.progressAt = this.clock();
    // A thread can also get stuck with no request, in code that one has left behind.
    this.pings ??= setInterval(
      () => {
        this.start();
        this.pool.ping();
      },
      Math.max(this.pool.config.runTimeout / 2, SHORTEST_PING_MS),
    ).unref();
  }

  private tickEvery(periodMs: number): void {
    if (periodMs === this.periodMs) return;
    clearInterval(this.timer);
    this.periodMs = periodMs;
    this.timer = periodMs === 0 ? undefined : setInterval(() => this.tick(), periodMs);
  }

  private tick(): void {
    const { pool } = this;
    // What has finished while the loop was busy must not be taken for late.
    pool.drain();
    const now = this.clock();
    if (pool.slotsInUse > 0) this.checkSlots(now);
    if (this.periodMs === HEARTBEAT_MS || now - this.sweptAt >= HEARTBEAT_MS) {
      this.sweptAt = now;
      for (const thread of pool.threads) this.checkThread(thread, now);
    }
    if (pool.slotsInUse === 0) this.tickEvery(pool.threads.some(this.isBusy) ? HEARTBEAT_MS : 0);
  }

  private readonly isBusy = (thread: Thread): boolean =>
    thread.parked.size > 0 || (isServingOrLeaving(thread) && !this.pool.isListening(thread));

  private checkSlots(now: number): void {
    const { pool } = this;
    if (pool.progress !== this.lastProgress) this.progressAt = now;
    this.lastProgress = pool.progress;
    let waiting = 0;
    for (const job of pool.jobs) {
      if (!job) continue;
      if (!pool.isQueued(job)) this.checkInSlot(job, now);
      else if (this.hasWaited(job, now)) waiting++;
    }
    pool.starved(waiting, now - this.progressAt);
  }

  /** Whether a queued job was there at the last tick too, and stays. */
  private hasWaited(job: Job, now: number): boolean {
    const wasSeen = job.watch !== undefined;
    const { queuedAt } = notesOf(job, now);
    if (now - queuedAt < this.pool.config.queueTimeout && this.pool.canServe) return wasSeen;
    this.queueTimeouts++;
    countLimit("queueTimeout");
    job.answerBusy();
    return false;
  }

  private checkInSlot(job: Job, now: number): void {
    const thread = this.pool.threadOf(job);
    // A thread can take one last job in the instant between its removal and its end.
    if (!thread) return job.finish(true, 500);
    const threadNotes = this.notesOf(thread, now);
    threadNotes.excusedAt = now;
    const notes = notesOf(job, now);
    if (notes.countedAt === undefined) threadNotes.heardAt = now;
    const silentMs = now - threadNotes.heardAt;
    const { state } = thread;
    const isClientsTime =
      state === ThreadState.Reading ||
      state === ThreadState.Writing ||
      (job.awaitsClient && silentMs < SILENT_MS);
    this.checkDeadline(job, thread, now, isClientsTime, true);

    const overdue = this.overdue(job, now);
    if (overdue && silentMs >= overdue.graceMs)
      this.pool.kill(thread, overdue.reason, notes.lateAt === undefined);
  }

  private checkThread(thread: Thread, now: number): void {
    const { pool } = this;
    const notes = this.notesOf(thread, now);
    if (!this.isBusy(thread)) notes.excusedAt = now;
    const isSilent = now - notes.heardAt >= SILENT_MS;
    let limitMs = pool.config.runTimeout;
    for (const job of thread.parked.values()) {
      if (job.ownTimeout) limitMs = Math.max(limitMs, job.ownTimeout.ms);
      this.checkDeadline(job, thread, now, job.awaitsClient || (job.isStream && !job.ownTimeout), isSilent);
      this.overdue(job, now);
    }
    if (now - Math.max(notes.heardAt, notes.excusedAt) < limitMs + GRACE_MS) return;
    notes.excusedAt = now;
    pool.kill(thread, `its event loop has not turned for ${limitMs + GRACE_MS} ms`, true);
  }

  private checkDeadline(job: Job, thread: Thread, now: number, isExempt: boolean, readsStack: boolean): void {
    const notes = notesOf(job, now);
    if (notes.lateAt !== undefined) return;
    if (notes.timeout !== job.ownTimeout) notes.runMs = 0;
    else if (!isExempt) notes.runMs += now - (notes.countedAt ?? now);
    notes.timeout = job.ownTimeout;
    notes.countedAt = now;
    const limitMs = job.ownTimeout?.ms ?? this.pool.config.runTimeout;
    if (notes.runMs <= limitMs) return;
    notes.lateAt = now;
    this.runTimeouts++;
    countLimit("runTimeout");
    this.pool.timeOut(job, thread, limitMs, readsStack);
  }

  /** If the job has had its time to unwind, has it dropped and says why. */
  private overdue(job: Job, now: number): { graceMs: number; reason: string } | undefined {
    if (!job.cancelled && (job.watch as JobNotes).lateAt === undefined) return undefined;
    const notes = notesOf(job, now);
    notes.cancelledAt ??= now;
    const { cancelTimeout = Infinity } = this.pool.config;
    const isLate = now - (notes.lateAt ?? now) >= GRACE_MS;
    if (!isLate && now - notes.cancelledAt < cancelTimeout) return undefined;
    if (!notes.isDropped) job.drop();
    notes.isDropped = true;
    return isLate
      ? { graceMs: GRACE_MS, reason: `it is still busy ${GRACE_MS} ms after its request's run deadline` }
      : {
          graceMs: Math.max(SILENT_MS, Math.min(cancelTimeout, GRACE_MS)),
          reason: `it has not let go ${cancelTimeout} ms after its request was cancelled (cancelTimeout)`,
        };
  }

  private notesOf(thread: Thread, now: number): ThreadNotes {
    const { heartbeat } = thread;
    let notes = this.threadNotes.get(thread);
    if (!notes) {
      notes = { heartbeat, heardAt: now, excusedAt: now };
      this.threadNotes.set(thread, notes);
    } else if (notes.heartbeat !== heartbeat) {
      notes.heartbeat = heartbeat;
      notes.heardAt = now;
    }
    return notes;
  }
}

const isServingOrLeaving = ({ phase }: { phase: string }): boolean =>
  phase === "serving" || phase === "leaving";

function notesOf(job: WatchedJob, now: number): JobNotes {
  job.watch ??= new JobNotes(now);
  return job.watch as JobNotes;
}
