import { messageOf } from "../../api/errors.js";
import type { Log } from "../../api/log.js";
import type { ResolvedPool } from "../../config/resolved.js";
import { descriptorShortage } from "../../diagnostics/descriptors.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { GRACE_MS } from "../layout.js";
import { type Deadline, deadlineClock, setDeadline } from "./deadline-clock.js";
import { Growth, type ThreadLoad } from "./growth.js";

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 10_000;
const SHORTAGE_BACKOFF_MS = 500;
/** After this many failed tries in a row, a pool with no threads refuses requests at once. */
const FAILURES_WHEN_DOWN = 3;
/** A thread that dies this young, having served nothing, counts as one that failed to start. */
const INFANCY_MS = 1000;
/** Past this many threads that are still ending, a successor waits for one of them to go. */
const MAX_ENDING = 64;

/** A leaving thread finishes its requests. An exiting one runs its clean-ups, and waits for pending work. */
export type Phase = "starting" | "serving" | "leaving" | "exiting" | "gone";

export interface SupervisedThread extends ThreadLoad {
  readonly index: number;
  readonly threadId: number;
  readonly served: number;
  phase: Phase;
  retire(): void;
  terminate(): void;
}

export interface SupervisedPool<Thread> {
  readonly config: ResolvedPool;
  readonly log: Log;
  spawn(index: number): Thread;
  hasJobs(thread: Thread): boolean;
  /** Cuts its open streams, which would never end by themselves. */
  cutStreams(thread: Thread): void;
  /** Aborts its requests, and tells it to let go of them and to end soon. */
  hurry(thread: Thread): void;
  /** Fails whatever jobs it had. */
  removed(thread: Thread, wasActive: boolean): void;
}

interface Notes {
  readyAt: number;
  idle?: { served: number; since: number };
  deadline?: Deadline;
  isRetiring?: boolean;
  hasFailed?: boolean;
}

const isActive = ({ phase }: SupervisedThread): boolean => phase === "starting" || phase === "serving";

/** Keeps a pool's threads at the right number: starts, replaces, adds and retires them. */
export class Supervisor<Thread extends SupervisedThread> {
  /** All that the loop still reads from, those that are ending included. */
  threads: Thread[] = [];
  deaths = 0;
  private wanted = 0;
  private failures = 0;
  private backoff: NodeJS.Timeout | undefined;
  private idleCheck: NodeJS.Timeout | undefined;
  /** Of every thread that has not exited. */
  private readonly notes = new Map<Thread, Notes>();
  private readonly growth = new Growth();
  private isAtStuckLimit = false;
  private closing = false;
  private readonly onChange = new Set<() => void>();

  /** @param cleanUpMs how long a thread's clean-ups may take. */
  constructor(
    private readonly pool: SupervisedPool<Thread>,
    private readonly cleanUpMs: number,
  ) {}

  get active(): Thread[] {
    return this.threads.filter(isActive);
  }

  /** Threads that were terminated, and are still in a native call. */
  get stuck(): number {
    return this.notes.size - this.threads.length;
  }

  /** No thread serves, and none is about to. */
  get isDown(): boolean {
    if (this.failures >= FAILURES_WHEN_DOWN) return !this.threads.some(({ phase }) => phase === "serving");
    return this.isAtStuckLimit && !this.threads.some(isActive);
  }

  /** Resolves once the first threads are ready, or have failed. */
  start(count = this.pool.config.minThreads): Promise<void> {
    this.resize(count);
    return this.until(() => this.failures > 0 || this.threads.every(({ phase }) => phase !== "starting"));
  }

  ensureThread(): void {
    if (this.wanted === 0) this.resize(Math.max(1, this.pool.config.minThreads));
  }

  /** Requests have been waiting, and the pool has finished none for `stillMs`. */
  growIfStarved(waiting: number, stillMs: number): void {
    const { active } = this;
    if (active.length < this.wanted || this.wanted >= this.pool.config.maxThreads) return;
    if (active.some(({ phase }) => phase === "starting")) return;
    const more = this.growth.look(active, waiting, stillMs);
    if (more > 0) this.resize(this.wanted + more);
  }

  ready(thread: Thread): void {
    if (thread.phase === "starting") this.enter(thread, "serving");
    this.notesOf(thread).readyAt = deadlineClock();
    this.changed();
  }

  /** Its index is free from now on, so its successor can start while it ends. */
  leaving(thread: Thread, fault: string | undefined): void {
    if (fault !== undefined) {
      this.pool.log.warn({ thread: thread.threadId }, "A thread is being replaced: %s", fault);
      this.countDeath(thread);
    } else if (thread.served > 0 || this.pool.hasJobs(thread)) {
      this.failures = 0;
    }
    if (!isActive(thread)) return;
    this.enter(thread, "leaving");
    this.cutStreamsLater(thread);
    this.fill();
    this.changed();
  }

  exiting(thread: Thread): void {
    const ms = Math.max(GRACE_MS, this.cleanUpMs) + 2 * this.pool.config.exitTimeout + GRACE_MS;
    this.enter(thread, "exiting", ms, () => this.kill(thread, `it did not end within ${ms} ms`));
  }

  /** Its code has stopped. */
  stopped(thread: Thread, cause: unknown): void {
    if (thread.phase === "gone") return;
    if (thread.phase !== "exiting") {
      this.pool.log.error({ thread: thread.threadId }, "A thread died: %s", messageOf(cause));
      this.countDeath(thread);
    }
    this.remove(thread);
  }

  /** Terminates a thread that is stuck, and replaces it. */
  kill(thread: Thread, reason: string, stack?: string): void {
    if (thread.phase === "gone") return;
    this.pool.log.error({ thread: thread.threadId, stack }, "Terminating a thread: %s", reason);
    this.countDeath(thread);
    this.remove(thread);
  }

  exited(thread: Thread): void {
    this.notes.delete(thread);
    this.fill();
    this.changed();
  }

  /** Lets each thread finish its requests, its clean-ups and its pending work, within `timeout`. */
  async close(timeout: number): Promise<void> {
    this.closing = true;
    clearTimeout(this.backoff);
    clearInterval(this.idleCheck);
    for (const thread of this.threads) thread.retire();
    await this.until(() => this.threads.length === 0, timeout);
    // Those that only await can still end gently.
    for (const thread of this.threads) this.pool.hurry(thread);
    await this.until(() => this.threads.length === 0, GRACE_MS);
    for (const thread of this.threads) this.kill(thread, "the server is closing, and it has not ended");
    await this.until(() => this.notes.size === 0, GRACE_MS);
  }

  private notesOf(thread: Thread): Notes {
    return this.notes.get(thread) as Notes;
  }

  private enter(thread: Thread, phase: Phase, deadlineMs?: number, expire?: () => void): void {
    const notes = this.notesOf(thread);
    thread.phase = phase;
    notes.deadline?.cancel();
    notes.deadline = deadlineMs === undefined || !expire ? undefined : setDeadline(deadlineMs, expire);
  }

  /** Again and again, since a request that it still has may yet become a stream. */
  private cutStreamsLater(thread: Thread): void {
    this.enter(thread, "leaving", this.pool.config.exitTimeout, () => {
      this.cutStreamsLater(thread);
      this.pool.cutStreams(thread);
    });
  }

  private countDeath(thread: Thread): void {
    const notes = this.notesOf(thread);
    if (notes.hasFailed) return;
    notes.hasFailed = true;
    this.deaths++;
    const { phase, served } = thread;
    const young =
      phase === "starting" ||
      (phase === "serving" && served === 0 && deadlineClock() - notes.readyAt < INFANCY_MS);
    if (young && !this.pool.hasJobs(thread)) this.backOff();
    else this.failures = 0;
  }

  private remove(thread: Thread): void {
    const wasActive = isActive(thread);
    this.enter(thread, "gone");
    this.threads = this.threads.filter((other) => other !== thread);
    thread.terminate();
    this.pool.removed(thread, wasActive);
    this.fill();
    this.changed();
  }

  private resize(wanted: number): void {
    const { minThreads, maxThreads, idleTimeout } = this.pool.config;
    this.wanted = Math.min(wanted, maxThreads);
    this.fill();
    if (this.wanted > minThreads) {
      this.idleCheck ??= setInterval(() => this.retireIdle(), Math.ceil(idleTimeout / 4)).unref();
    } else {
      clearInterval(this.idleCheck);
      this.idleCheck = undefined;
    }
  }

  private fill(): void {
    while (!this.closing && !this.backoff && this.active.length < this.wanted && this.hasRoomForThread()) {
      const taken = new Set(this.active.map(({ index }) => index));
      let index = 0;
      while (taken.has(index)) index++;
      try {
        this.spawn(index);
      } catch (error) {
        // The system is out of threads, descriptors or memory.
        this.pool.log.error("Cannot start a thread: %s", messageOf(error));
        this.backOff();
      }
    }
  }

  private hasRoomForThread(): boolean {
    const { maxThreads, maxStuckThreads = maxThreads } = this.pool.config;
    const { active, stuck } = this;
    const isAtLimit = active.length + stuck >= maxThreads + maxStuckThreads;
    if (isAtLimit && !this.isAtStuckLimit) {
      countLimit("maxStuckThreads");
      this.pool.log.error(
        "%d terminated threads are still in native calls, so no more start until one returns (maxStuckThreads is %d)",
        stuck,
        maxStuckThreads,
      );
    }
    this.isAtStuckLimit = isAtLimit;
    return !isAtLimit && this.threads.length - active.length < MAX_ENDING;
  }

  private spawn(index: number): void {
    const thread = this.pool.spawn(index);
    this.threads = [...this.threads, thread];
    this.notes.set(thread, { readyAt: 0 });
    const ms = Math.max(this.pool.config.runTimeout, LONGEST_BACKOFF_MS);
    this.enter(thread, "starting", ms, () => this.kill(thread, `it did not start within ${ms} ms`));
  }

  /** Threads that were started together count as one try. */
  private backOff(): void {
    if (this.backoff || this.closing) return;
    // That passes by itself, and the pool should be back as soon as it has.
    const longest = descriptorShortage() ? SHORTAGE_BACKOFF_MS : LONGEST_BACKOFF_MS;
    const delay = Math.min(longest, FIRST_BACKOFF_MS * 2 ** this.failures++);
    this.pool.log.warn("Threads are dying as they start; the next try is in %d ms", delay);
    this.backoff = setTimeout(() => {
      this.backoff = undefined;
      this.fill();
    }, delay);
  }

  private retireIdle(): void {
    const now = performance.now();
    const { minThreads, idleTimeout } = this.pool.config;
    for (const thread of this.active.sort((a, b) => b.index - a.index)) {
      const notes = this.notesOf(thread);
      if (notes.idle?.served !== thread.served || thread.phase !== "serving" || !thread.isIdle) {
        notes.idle = { served: thread.served, since: now };
      } else if (now - notes.idle.since >= idleTimeout && this.wanted > minThreads && !notes.isRetiring) {
        notes.isRetiring = true;
        thread.retire();
        this.resize(this.wanted - 1);
      }
    }
  }

  private changed(): void {
    for (const look of this.onChange) look();
  }

  private until(condition: () => boolean, timeout?: number): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        this.onChange.delete(look);
        resolve();
      };
      const look = (): void => void (condition() && done());
      const timer = timeout === undefined ? undefined : setTimeout(done, timeout);
      this.onChange.add(look);
      look();
    });
  }
}
