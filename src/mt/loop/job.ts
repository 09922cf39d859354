import type { HandlerRun } from "../../core/handlers/handler.js";
import type { LoadedModule } from "../../core/modules/loaded-module.js";
import type { Exchange } from "../../core/request/exchange.js";
import { copyBytes } from "../../notifiers/copy-bytes.js";
import { reportThrow } from "../../session/handler-outcome.js";
import { clock, LaneWord, SlotWord, wordAt } from "../layout.js";
import { type LaneRecord, NO_SLOT, RecordFlag } from "../records.js";
import { splitLines } from "../split-lines.js";
import type { Pool } from "./pool.js";
import type { PoolThread } from "./pool-thread.js";
import type { RunTime } from "./run-time.js";

/** A smaller body is taken from the ring as a string, which costs less than a buffer. */
const TEXT_BYTES = 8 * 1024;
/** Each of a turn's reads may be followed by one of this size, so it bounds how long an upload holds the loop. */
const DIRECT_BYTES = 384 * 1024;

/** A request in a pool, as the loop sees it: from its handler's start until its thread lets go. */
export class Job implements HandlerRun {
  holdsRequest = false;
  slot = NO_SLOT;
  cancelled = false;
  /** By `clock`, or 0 until the watchdog has seen it; set at once while metrics are on. */
  queuedAt = 0;
  /** When its thread was told to stop. */
  abortedAt = 0;
  /** Time against its run deadline, as counted up to `countedAt`. */
  runMs = 0;
  countedAt = 0;
  runTimeout = 0;
  /** Its thread's stack is being read, and must not unwind yet. */
  deferAbort = false;
  /** Ends the call that its thread is blocked in, if that waits for something outside. */
  abortCall: (() => void) | undefined;
  private paused = false;
  private uploading = false;

  constructor(
    readonly exchange: Exchange,
    readonly module: LoadedModule,
    readonly runTime: RunTime,
    public pool: Pool,
    private readonly choosePool?: (job: Job) => Pool | undefined,
  ) {}

  get running(): boolean {
    return this.holdsRequest;
  }

  get inDemand(): boolean {
    return this.holdsRequest && this.pool.hasWaiters;
  }

  get thread(): PoolThread | undefined {
    return this.slot === NO_SLOT ? undefined : this.pool.threadOf(this.slot);
  }

  start(): void {
    const pool = this.choosePool ? this.choosePool(this) : this.pool;
    if (!pool) return;
    this.pool = pool;
    this.runTimeout = pool.config.runTimeout;
    this.holdsRequest = true;
    this.uploading = this.exchange.hasBody && !this.exchange.body.complete;
    if (this.uploading) pool.uploads.admit(this);
    else pool.enqueue(this);
  }

  onBodyReadable(): void {
    if (this.uploading && this.exchange.body.complete) {
      this.uploading = false;
      this.pool.uploads.bodyCompleted(this);
    }
    const { thread } = this;
    if (thread?.feeding === this) this.feed(thread);
  }

  onResponseRoom(): void {
    this.updatePause();
  }

  cancel(): void {
    this.cancelled = true;
    if (!this.holdsRequest) return;
    if (this.slot === NO_SLOT || this.pool.memory.queue.cancel(this.slot)) this.release();
    else if (!this.deferAbort) this.abort();
    const callbacks = this.module.definition.reqhandler;
    if (callbacks?.ts_cancel_req)
      this.exchange.notify(this.module, "ts_cancel_req", (session) => callbacks.ts_cancel_req?.(session));
  }

  /** Wakes its thread with HEDDLE_SESSION_ABORTED. */
  abort(): void {
    if (this.slot === NO_SLOT) return;
    this.abortedAt = clock();
    Atomics.store(this.pool.memory.words, wordAt(this.slot, SlotWord.Aborted), 1);
    this.abortCall?.();
    this.thread?.wake();
  }

  /** For a job that was never queued. */
  refuse(): void {
    this.release();
    this.exchange.fail(503, false, "Retry-After", "1");
  }

  /** Moves what it can of the body into the thread's ring. */
  feed(thread: PoolThread): void {
    const { body } = this.exchange;
    const { lane } = thread;
    do {
      lane.set(LaneWord.FeedBlocked, 0);
      if (this.cancelled) return;
      while (body.available > 0 && lane.body.writable > 0)
        lane.body.write(body.take(lane.body.writable) as Uint8Array);
      if (body.available > 0) lane.set(LaneWord.FeedBlocked, 1);
      else if (body.complete) lane.body.close();
      else lane.body.commit(body.readInto(lane.body.room().subarray(0, DIRECT_BYTES)));
      // A fast upload comes in many reads a turn, and one wake-up serves for several.
      if (lane.body.closed || lane.body.readable >= lane.body.capacity / 2) thread.wake();
      else this.pool.wakeUps.wakeAtTurnEnd(thread);
      // The thread may have emptied the ring just before it could see FeedBlocked.
    } while (lane.wantsFeeding);
  }

  /** Applies one of its thread's records to the response. */
  receive(record: LaneRecord): void {
    const { exchange } = this;
    exchange.existingExtras?.events.runPending();
    const { flags } = record;
    const { response } = exchange;
    const wanted = !this.cancelled && !response.ended;
    if (wanted && flags & RecordFlag.Head && !response.headSent) {
      response.head.status = record.status;
      response.head.lines = record.head === "" ? [] : splitLines(record.head);
    }
    const sends = wanted && !exchange.isRedirecting;
    if (sends && record.bodyBytes > 0) this.append(record);
    if (flags & RecordFlag.Done) this.finish((flags & RecordFlag.Threw) !== 0, record.outcome);
    else if (sends && flags & RecordFlag.End) response.end();
    else if (sends && flags & RecordFlag.Flush) response.flush();
    this.updatePause();
  }

  /** The thread has let go, or is gone. */
  finish(failed: boolean, status: number): void {
    const { exchange } = this;
    const { response } = exchange;
    this.release();
    if (this.cancelled || exchange.closed) return exchange.handlerLetGo();
    if (failed) exchange.handlerFailed(status);
    else exchange.handlerReturned(status);
    if (!this.cancelled) response.end();
  }

  /** Something on the loop failed on this request's account. */
  fail(error: unknown): void {
    this.exchange.fail(reportThrow(this.exchange.log, error, "Serving the request"), false);
  }

  updatePause(): void {
    if (this.slot === NO_SLOT) return;
    const paused = !this.cancelled && this.exchange.response.full;
    if (paused === this.paused) return;
    this.paused = paused;
    Atomics.store(this.pool.memory.words, wordAt(this.slot, SlotWord.Paused), paused ? 1 : 0);
    if (!paused) this.thread?.wake();
  }

  private append({ body, bodyStart, bodyBytes }: LaneRecord): void {
    const { response } = this.exchange;
    if (bodyBytes < TEXT_BYTES) {
      response.appendLatin1((body as Buffer).toString("latin1", bodyStart, bodyStart + bodyBytes));
      return;
    }
    const bytes = Buffer.allocUnsafeSlow(bodyBytes);
    copyBytes(body, bodyStart, bytes, 0, bodyBytes);
    response.append(bytes);
  }

  private release(): void {
    this.holdsRequest = false;
    this.abortCall?.();
    if (this.slot !== NO_SLOT) this.pool.freeSlot(this);
    if (this.uploading) this.pool.uploads.remove(this);
    this.uploading = false;
  }
}
