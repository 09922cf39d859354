import { messageOf } from "../../api/errors.js";
import { CORES, clock, LaneWord, ThreadState } from "../layout.js";
import type { Pool } from "./pool.js";
import { PoolThread, type ThreadEvents } from "./pool-thread.js";

/** How long a thread has to unwind after a cancellation. */
export const GRACE_MS = 2000;
const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 10_000;
/** After this many failed tries in a row, a pool with no threads refuses requests at once. */
const FAILURES_WHEN_DOWN = 3;
/** A thread that dies this young, having served nothing, counts as one that failed to start. */
const INFANCY_MS = 1000;
/** If every thread computes and none finishes anything for this long, one more lets short requests by. */
const STANDSTILL_MS = 500;
/** Where the system cannot say whether a thread computes, it counts as blocked once nothing has finished for this long. */
const PRESUMED_BLOCKED_MS = 50;
/** On a busy machine a thread that computes can be found asleep for a tick or two, as when it waits for V8's helpers. */
const LOOKS_TO_GROW = 5;

/** Keeps a pool's threads at the right number: starts, replaces, adds and retires them. */
export class Crew implements ThreadEvents {
  /** All that the loop still reads from, those that are leaving included. */
  threads: PoolThread[] = [];
  deaths = 0;
  private lastTakerId = 0;
  private wanted = 0;
  private failures = 0;
  private backoff: NodeJS.Timeout | undefined;
  private idleCheck: NodeJS.Timeout | undefined;
  private readonly idleSince = new WeakMap<PoolThread, { served: number; at: number }>();
  private readonly deadlines = new Map<PoolThread, NodeJS.Timeout>();
  private readonly exits = new Set<PoolThread>();
  /** How many looks in a row have found a core unused. */
  private spareLooks = 0;
  private closing = false;
  private onChange: (() => void) | undefined;

  constructor(private readonly pool: Pool) {}

  get active(): PoolThread[] {
    return this.threads.filter(({ phase }) => phase !== "leaving");
  }

  get isDown(): boolean {
    return this.failures >= FAILURES_WHEN_DOWN && !this.threads.some(({ phase }) => phase === "serving");
  }

  /** Resolves once the first threads are ready, or have failed. */
  start(): Promise<void> {
    this.resize(this.pool.config.minThreads);
    return this.until(() => this.failures > 0 || this.threads.every(({ phase }) => phase !== "starting"));
  }

  ensureThread(): void {
    if (this.wanted === 0) this.resize(Math.max(1, this.pool.config.minThreads));
  }

  /**
   * Requests have been waiting. More threads help only if these leave a core unused.
   * @param stillMs how long it is since the pool finished any request.
   */
  relieve(waiting: number, stillMs: number): void {
    const { active } = this;
    if (active.length < this.wanted || this.wanted >= this.pool.config.maxThreads) return;
    if (active.some((thread) => thread.phase === "starting" || thread.state === ThreadState.Idle)) return;
    const computing = active.filter((thread) => thread.isComputing ?? stillMs < PRESUMED_BLOCKED_MS).length;
    this.spareLooks = computing < CORES ? this.spareLooks + 1 : 0;
    if (this.spareLooks === LOOKS_TO_GROW) {
      this.spareLooks = 0;
      this.resize(this.wanted + Math.min(waiting, Math.max(1, active.length - computing)));
    } else if (stillMs > STANDSTILL_MS) {
      this.resize(this.wanted + 1);
    }
  }

  ready(thread: PoolThread, task: string | undefined): void {
    thread.task = task;
    thread.enter("serving");
    this.setDeadline(thread, undefined);
    this.onChange?.();
  }

  /** Its seat is free from now on, so its successor can start while it cleans up. */
  leaving(thread: PoolThread): void {
    thread.enter("leaving");
    if (thread.served > 0) this.failures = 0;
    this.setDeadline(
      thread,
      Math.max(GRACE_MS, this.pool.core.config.limits.shutdownTimeout),
      "finish its clean-ups",
    );
    this.fill();
  }

  died(thread: PoolThread, error: unknown): void {
    this.pool.readRecords(thread);
    if (thread.phase === "gone") return;
    this.pool.log.error({ thread: thread.threadId }, "A thread died: %s", messageOf(error));
    this.kill(thread);
  }

  /** Ends a thread that did not leave of its own accord, and replaces it. */
  kill(thread: PoolThread): void {
    this.deaths++;
    const { phase, served, phaseSince } = thread;
    const young =
      phase === "starting" || (phase === "serving" && served === 0 && clock() - phaseSince < INFANCY_MS);
    if (young && this.pool.jobsOf(thread).length === 0) this.backOff();
    else this.failures = 0;
    this.dismiss(thread);
  }

  dismiss(thread: PoolThread): void {
    this.setDeadline(thread, undefined);
    this.threads = this.threads.filter((other) => other !== thread);
    thread.terminate();
    for (const job of this.pool.jobsOf(thread)) job.finish(true, 500);
    this.fill();
    this.onChange?.();
  }

  exited(thread: PoolThread): void {
    this.exits.delete(thread);
    this.pool.pools.threadExited(thread.threadId);
    this.onChange?.();
  }

  /** Lets each thread finish its request and its clean-ups, within `timeout`. */
  async close(timeout: number): Promise<void> {
    this.closing = true;
    clearTimeout(this.backoff);
    clearInterval(this.idleCheck);
    for (const thread of this.threads) this.retire(thread);
    await this.until(() => this.threads.length === 0, timeout);
    for (const thread of this.threads) this.dismiss(thread);
    await this.until(() => this.exits.size === 0, GRACE_MS);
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
    while (!this.closing && !this.backoff && this.active.length < this.wanted) {
      const taken = new Set(this.active.map(({ seat }) => seat));
      const seat = this.pool.memory.seats.findIndex((_, index) => !taken.has(index));
      try {
        this.hire(seat);
      } catch (error) {
        // The system is out of threads or of memory.
        this.pool.log.error("Cannot start a thread: %s", messageOf(error));
        this.backOff();
      }
    }
  }

  private hire(seat: number): void {
    const thread = new PoolThread(this.pool.setupFor(seat, ++this.lastTakerId), this.pool.config, this);
    this.threads = [...this.threads, thread];
    this.exits.add(thread);
    this.setDeadline(thread, Math.max(this.pool.config.runTimeout, LONGEST_BACKOFF_MS), "start");
  }

  /** Threads that were started together count as one try. */
  private backOff(): void {
    if (this.backoff || this.closing) return;
    const delay = Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** this.failures++);
    this.pool.log.warn("Threads are dying as they start; the next try is in %d ms", delay);
    this.backoff = setTimeout(() => {
      this.backoff = undefined;
      this.fill();
    }, delay);
  }

  private retireIdle(): void {
    const now = clock();
    const { minThreads, idleTimeout } = this.pool.config;
    for (const thread of this.active.sort((a, b) => b.seat - a.seat)) {
      const idle = this.idleSince.get(thread);
      if (idle?.served !== thread.served || thread.phase !== "serving" || thread.state !== ThreadState.Idle) {
        this.idleSince.set(thread, { served: thread.served, at: now });
      } else if (
        now - idle.at >= idleTimeout &&
        this.wanted > minThreads &&
        !thread.lane.get(LaneWord.Retire)
      ) {
        this.retire(thread);
        this.resize(this.wanted - 1);
      }
    }
  }

  private retire(thread: PoolThread): void {
    thread.lane.set(LaneWord.Retire, 1);
    this.pool.memory.seats[thread.seat].notify();
  }

  private setDeadline(thread: PoolThread, ms: number | undefined, toDo = ""): void {
    clearTimeout(this.deadlines.get(thread));
    this.deadlines.delete(thread);
    const expire = (): void => this.died(thread, `it did not ${toDo} within ${ms} ms`);
    if (ms !== undefined) this.deadlines.set(thread, setTimeout(expire, ms));
  }

  private until(condition: () => boolean, timeout?: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = timeout === undefined ? undefined : setTimeout(resolve, timeout);
      this.onChange = () => {
        if (!condition()) return;
        clearTimeout(timer);
        resolve();
      };
      this.onChange();
    });
  }
}
