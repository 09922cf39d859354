import { AsyncResource } from "node:async_hooks";
import { NO_JOB } from "../../notifiers/job-queue.js";
import {
  clock,
  EXCLUSIVE_QUEUE,
  GRACE_MS,
  numberAt,
  queueBit,
  SlotNumber,
  SlotWord,
  type Waiter,
  wordAt,
} from "../layout.js";
import type { JobCommand } from "../messages.js";
import { NO_SLOT, RecordFlag } from "../records.js";
import { BLOCKING_WAIT_MS, ThreadWakePolicy } from "../wake-policy.js";
import type { Heartbeat } from "./heartbeat.js";
import { RequestRun, type RunHost } from "./request-run.js";
import type { ThreadModules } from "./thread-modules.js";
import { ThreadRequest, type ThreadTools } from "./thread-request.js";

/** A busy thread turns its event loop this often, for its modules' timers and sockets, */
const TURN_EVERY_MS = 20;
/** and this often if it has parked requests, which wait for them. */
const TURN_EVERY_MS_IF_PARKED = 1;
/** Synchronous requests that are quicker than this run back to back. */
const BATCHED_MS = 0.05;
const MAX_CREDIT = 4;
const NO_QUEUE = -1;

/**
 * Takes requests from a pool's queues, one at a time, and only at a moment when it can start one.
 *
 * A thread holds at most one slot, that of `current`. An exclusive request stays current until it ends. A
 * concurrent one that is still open once its microtasks have run is parked, and the thread goes on to the next.
 */
export class Scheduler implements RunHost {
  current: RequestRun | undefined = undefined;
  /** How many requests it has taken. */
  taken = 0;
  /** By `clock`: when it last let go of a request whose code may still be at work. */
  orphanedAt = -Infinity;
  /** Resolves once the thread has retired and has no requests left. */
  readonly drained: Promise<void>;
  private onDrained!: () => void;
  /** By job id. */
  private readonly parked = new Map<number, RequestRun>();
  /** By queue: how many more of its requests the thread may park. */
  private readonly room: number[] = [1];
  private readonly waiter: Waiter;
  private readonly policy: ThreadWakePolicy;
  /** Made before any module loads. The scheduler always runs in it, whichever request's end it goes on from. */
  private readonly cleanScope = new AsyncResource("HEDDLE_THREAD");
  private phase: "starting" | "serving" | "leaving" = "starting";
  private hasStarted = false;
  /** `serve` is running, or a call of it is on its way. */
  private isAwake = false;
  private turn: NodeJS.Immediate | undefined = undefined;
  /**
   * How many requests it may take though a turn is overdue: one for each parked one that has just ended. A turn
   * can be a long run of callbacks, and requests that all began after it would all be awaiting at once.
   */
  private credit = 0;
  private readonly maxRequests: number;
  /** By `clock`: the last time that it was read. */
  private now = 0;
  private turnedAt = 0;
  private usualMs = 0;

  constructor(
    private readonly tools: ThreadTools,
    private readonly modules: ThreadModules,
    private readonly heartbeat: Heartbeat,
  ) {
    const { setup, link } = tools;
    for (const { queue, concurrency } of setup.modules) this.room[queue] = concurrency;
    this.waiter = link.pool.waiters[setup.index];
    this.policy = new ThreadWakePolicy(link.pool, setup.race !== undefined);
    this.maxRequests = setup.config.maxRequests || Infinity;
    this.drained = new Promise((resolve) => {
      this.onDrained = resolve;
    });
  }

  get hasParked(): boolean {
    return this.parked.size > 0;
  }

  start(): void {
    if (this.phase === "starting") this.phase = "serving";
    this.hasStarted = true;
    this.publish();
    this.afterTurn();
  }

  /** Takes no more requests. Those that it has go on. */
  retire(fault?: string): void {
    if (this.phase === "leaving" && fault === undefined) return;
    if (this.phase !== "leaving") {
      // The waiter is the successor's once the loop has the message.
      this.waiter.publish(0, 0);
      this.waiter.stopListening();
      this.policy.passing();
    }
    this.phase = "leaving";
    this.tools.link.post({ kind: "leaving", fault });
    this.wake();
  }

  /**
   * After an uncaught error, which may be any request's, or that of one that has ended. The open ones get a moment
   * to finish, and those that do not are failed.
   */
  crash(): void {
    if (this.phase === "starting") process.exit(1);
    this.retire("it had an uncaught error");
    setTimeout(() => {
      for (const run of [this.current, ...this.parked.values()]) run?.abandon();
    }, GRACE_MS).unref();
  }

  hasOthers(run: RequestRun): boolean {
    return run === this.current ? this.parked.size > 0 : this.parked.size > 1 || this.current !== undefined;
  }

  finish(run: RequestRun, flags: number, outcome: number): void {
    const { request } = run;
    if (request.aborted && run.mayWorkOn) this.orphanedAt = clock();
    if (run === this.current) {
      const heldMs = this.releaseSlot(request.slot);
      request.writer.finish(flags, outcome, heldMs, this.policy.wakesLoop(this.usualMs));
    } else {
      request.writer.finish(flags, outcome, 0, true);
      this.parked.delete(request.jobId);
      this.room[run.queue]++;
      this.credit = Math.min(this.credit + 1, MAX_CREDIT);
      this.publish();
      // It is listening already, or about to turn, and so will see anything that is queued from now on.
      if (this.phase === "serving" && !this.hasWork()) return;
    }
    this.wake();
  }

  deliver(command: JobCommand): void {
    const { current } = this;
    (current?.request.jobId === command.jobId ? current : this.parked.get(command.jobId))?.receive(command);
  }

  private readonly wake = (): void => {
    if (this.isAwake || !this.hasStarted) return;
    this.isAwake = true;
    this.afterMicrotasks();
  };

  private afterMicrotasks(): void {
    // A tick that a microtask has queued runs once there are no more microtasks.
    SETTLED.then(this.queueTick);
  }

  private readonly queueTick = (): void => process.nextTick(this.resume);

  private readonly resume = (): void => this.cleanScope.runInAsyncScope(this.serve, this);

  private readonly afterTurn = (): void => {
    this.heartbeat.beat();
    this.turnedAt = clock();
    if (this.isAwake) return;
    this.isAwake = true;
    this.resume();
  };

  private readonly onImmediate = (): void => {
    this.turn = undefined;
    this.afterTurn();
  };

  private serve(): void {
    if (this.current?.request.isConcurrent) this.park(this.current);
    if (this.phase === "serving" && this.waiter.hasWaiter) this.waiter.stopListening();
    this.now = clock();
    let hasRun = false;
    while (!this.current) {
      this.tools.link.readCommands();
      if (this.phase !== "serving") break;
      if (this.mustTurn) {
        this.policy.turning();
        this.turn ??= setImmediate(this.onImmediate);
        break;
      }
      const queue = this.chooseQueue();
      if (queue === NO_QUEUE) {
        if (hasRun) return this.afterMicrotasks();
        if (this.waitForWork()) break;
      } else if (this.parked.size > 0 && this.policy.declines(this.oldestJobOf(queue), this.parked.size)) {
        if (this.waiter.listenUnless(never, this.afterTurn)) break;
      } else if (this.take(queue)) {
        // What a request leaves to its microtasks must not wait behind the next, unless that is likely to be quick.
        if (queue !== EXCLUSIVE_QUEUE || (this.usualMs > BATCHED_MS && !this.current))
          return this.afterMicrotasks();
        hasRun = true;
      }
    }
    this.isAwake = false;
    if (this.current || this.parked.size > 0) this.heartbeat.keepUp(this.isBusy);
    else if (this.phase === "leaving") this.onDrained();
  }

  private get mustTurn(): boolean {
    const everyMs = this.parked.size > 0 ? TURN_EVERY_MS_IF_PARKED : TURN_EVERY_MS;
    return this.now - this.turnedAt > everyMs && this.credit === 0;
  }

  readonly isBusy = (): boolean => this.current !== undefined || this.parked.size > 0;

  private readonly hasWork = (): boolean => this.chooseQueue() !== NO_QUEUE;

  /** Of the queues that it has room for, the one with the oldest job. */
  private chooseQueue(): number {
    const { queues } = this.tools.link.pool;
    let chosen = NO_QUEUE;
    for (let queue = 0; queue < queues.length; queue++) {
      if (this.room[queue] === 0 || queues[queue].length === 0) continue;
      if (chosen === NO_QUEUE || this.oldestJobOf(queue) < this.oldestJobOf(chosen)) chosen = queue;
    }
    return chosen;
  }

  private oldestJobOf(queue: number): number {
    const { queues, words } = this.tools.link.pool;
    const slot = queues[queue].peek();
    return slot === NO_JOB ? 0 : words[wordAt(slot, SlotWord.JobId)];
  }

  /** Returns true if the wait goes on in the event loop. */
  private waitForWork(): boolean {
    const { waiter, policy } = this;
    policy.idling();
    if (this.parked.size > 0) policy.passing();
    // The controlled scheduler must see at once what a request has left to the event loop.
    const mayBlock = this.parked.size === 0 && this.tools.setup.race === undefined;
    const isWaiting =
      (!mayBlock || !waiter.waitUntil(this.hasWork, BLOCKING_WAIT_MS)) &&
      waiter.listenUnless(this.hasWork, this.afterTurn);
    this.now = clock();
    return isWaiting;
  }

  /** Starts the queue's oldest request, unless another thread is quicker. */
  private take(queue: number): boolean {
    const { tools, modules } = this;
    const { queues, numbers, words } = tools.link.pool;
    const slot = queues[queue].take(tools.setup.takerId);
    if (slot === NO_JOB) return false;
    numbers[numberAt(slot, SlotNumber.StartedAt)] = this.now;
    this.usualMs = numbers[numberAt(slot, SlotNumber.UsualMs)];
    this.policy.starting(this.usualMs);
    tools.link.setBusy(true);
    const index = words[wordAt(slot, SlotWord.Module)];
    const run = new RequestRun(this, new ThreadRequest(tools, slot, queue !== EXCLUSIVE_QUEUE), queue);
    this.current = run;
    if (this.credit > 0) this.credit--;
    run.request.load();
    // A concurrent request may stay for long, and must not hold up the thread's successor.
    if (++this.taken === this.maxRequests && queue !== EXCLUSIVE_QUEUE) this.retire();
    const module = modules.started[index];
    if (module) run.begin(module);
    else this.beginOnceStarted(run, index);
    return true;
  }

  private beginOnceStarted(run: RequestRun, index: number): void {
    void this.modules.start(index).then((failure) => {
      if (failure?.needsNewThread)
        this.retire("it could not import a module while file descriptors were short");
      run.begin(this.modules.started[index]);
    });
  }

  private park(run: RequestRun): void {
    const { request } = run;
    request.leaveSlot();
    this.tools.link.sendFlags(request, RecordFlag.Parked, this.releaseSlot(request.slot));
    request.slot = NO_SLOT;
    this.parked.set(request.jobId, run);
    this.room[run.queue]--;
    this.publish();
    this.heartbeat.keepUp(this.isBusy);
  }

  /** Returns how long the current request has held it. */
  private releaseSlot(slot: number): number {
    const startedAt = this.tools.link.pool.numbers[numberAt(slot, SlotNumber.StartedAt)];
    this.now = clock();
    this.current = undefined;
    this.tools.link.setBusy(false);
    if (this.taken === this.maxRequests) this.retire();
    return this.now - startedAt;
  }

  private publish(): void {
    if (this.phase !== "serving") return;
    const accepts = this.room.reduce((bits, room, queue) => (room > 0 ? bits | queueBit(queue) : bits), 0);
    this.waiter.publish(accepts, this.parked.size);
  }
}

const SETTLED = Promise.resolve();
const never = (): boolean => false;
