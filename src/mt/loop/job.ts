import type { ResolvedPool } from "../../config/resolved.js";
import type { LoadedModule } from "../../core/modules/loaded-module.js";
import type { Exchange } from "../../core/request/exchange.js";
import type { HandlerRun } from "../../core/request/handler-run.js";
import { reportThrow } from "../../session/handler-outcome.js";
import type { HandlerPlan, JobCommand } from "../messages.js";
import { NO_JOB_ID, NO_SLOT, RecordFlag, type ThreadRecord } from "../records.js";
import { applyRecord } from "./apply-record.js";
import { type BodyFeed, takePiece } from "./body-feed.js";
import type { RunTime } from "./run-time.js";
import type { Upload, UploadGate } from "./upload-gate.js";

export interface ThreadedHandler extends HandlerPlan {
  readonly module: LoadedModule;
  readonly runTime: RunTime;
  /** It reads and writes through a `RequestChannel`. */
  readonly usesChannel: boolean;
  /** Runs `ts_enqueue_req`. Returns nothing if that has settled the request itself. */
  readonly choosePool: ((job: Job) => JobPool | undefined) | undefined;
}

/** What a job needs of its pool. */
export interface JobPool {
  readonly config: ResolvedPool;
  readonly uploads: UploadGate;
  readonly hasWaiters: boolean;
  enqueue(job: Job): void;
  /** Takes a job out of its queue. Returns false if a thread was quicker. */
  withdraw(job: Job): boolean;
  /** Nothing while the job waits in a queue, or if its thread is gone. */
  threadOf(job: Job): JobThread | undefined;
  remove(job: Job): void;
}

/** What a job needs of its thread. */
export interface JobThread {
  readonly feed: BodyFeed;
  command(command: JobCommand, transfer?: ArrayBuffer): void;
}

/** A request in a pool, as the loop sees it: from its handler's start until its thread lets go. */
export class Job implements HandlerRun, Upload {
  holdsRequest = false;
  id = NO_JOB_ID;
  slot = NO_SLOT;
  /** The thread that has parked it. */
  parkedIn: JobThread | undefined = undefined;
  cancelled = false;
  /** Its thread has been told. */
  aborted = false;
  /** By `clock`, and set only while metrics are on. */
  queuedAt = 0;
  startedAt = 0;
  /** The watchdog's notes, which it makes when it first sees the job. */
  watch: object | undefined = undefined;
  /** From `set_timeout`. A new object restarts the deadline. */
  ownTimeout: { ms: number } | undefined = undefined;
  /** Its thread's stack is being read, and must not unwind yet. */
  deferAbort = false;
  /** Ends the call that its thread is blocked in, if that waits for something outside. */
  abortCall: (() => void) | undefined = undefined;
  paused = false;
  /** Its thread waits for a `body` command. */
  wantsBody = false;
  private hasFlushed = false;
  private uploading = false;

  constructor(
    readonly exchange: Exchange,
    readonly handler: ThreadedHandler,
    public pool: JobPool,
  ) {}

  get module(): LoadedModule {
    return this.handler.module;
  }

  get running(): boolean {
    return this.holdsRequest;
  }

  get inDemand(): boolean {
    return this.holdsRequest && !this.isConcurrent && this.pool.hasWaiters;
  }

  get isConcurrent(): boolean {
    return this.handler.concurrency > 1;
  }

  /** An open response that has begun to go out, such as an event stream or a WebSocket. */
  get isStream(): boolean {
    return this.hasFlushed && !this.cancelled && !this.exchange.response.ended;
  }

  /** Whether it waits for its client without blocking its thread. */
  get awaitsClient(): boolean {
    return !this.cancelled && (this.wantsBody || this.paused);
  }

  get thread(): JobThread | undefined {
    return this.parkedIn ?? this.pool.threadOf(this);
  }

  start(): void {
    const { handler, exchange } = this;
    const pool = handler.choosePool ? handler.choosePool(this) : this.pool;
    if (!pool) return;
    this.pool = pool;
    this.holdsRequest = true;
    // A concurrent app's upload holds no thread. A concurrent session's reads block, so its body must be here first.
    this.uploading =
      exchange.hasBody && !exchange.body.complete && !(this.isConcurrent && handler.usesChannel);
    if (!this.uploading) pool.enqueue(this);
    else pool.uploads.admit(this, !this.isConcurrent);
  }

  enqueue(): void {
    this.pool.enqueue(this);
  }

  setSpooling(spools: boolean): void {
    const { body } = this.exchange;
    if (spools) body.spoolWhileWaiting();
    else body.unread.stopSpooling();
  }

  onBodyReadable(): void {
    if (this.uploading && this.exchange.body.complete) {
      this.uploading = false;
      this.pool.uploads.bodyCompleted(this);
    }
    if (this.wantsBody) return this.sendBody();
    const feed = this.thread?.feed;
    if (feed?.owner === this) feed.pump();
  }

  onResponseRoom(): void {
    this.updatePause();
  }

  cancel(): void {
    this.cancelled = true;
    if (!this.holdsRequest) return;
    if (!this.parkedIn && (this.slot === NO_SLOT || this.pool.withdraw(this))) this.release();
    else if (!this.deferAbort) this.abort();
    const callbacks = this.module.definition.reqhandler;
    if (callbacks?.ts_cancel_req)
      this.exchange.notify(this.module, "ts_cancel_req", (session) => callbacks.ts_cancel_req?.(session));
  }

  /** Its handler gets HEDDLE_SESSION_ABORTED, or its signal fires. */
  abort(): void {
    if (this.aborted || !this.holdsRequest) return;
    this.aborted = true;
    this.thread?.command({ kind: "abort", jobId: this.id });
    this.abortCall?.();
  }

  /** Tells its thread to let go without waiting for the handler. */
  drop(): void {
    this.thread?.command({ kind: "drop", jobId: this.id });
  }

  /** For a job that was never queued. */
  refuse(): void {
    this.release();
    this.answerBusy();
  }

  answerBusy(): void {
    this.exchange.fail(503, false, "Retry-After", "1");
  }

  /** Acts on one of its thread's records. */
  receive(record: ThreadRecord): void {
    const { exchange } = this;
    const { flags } = record;
    exchange.existingExtras?.events.runPending();
    if (flags & RecordFlag.Read) {
      this.wantsBody = true;
      return this.sendBody();
    }
    if (flags & RecordFlag.Flush) this.hasFlushed = true;
    if (!this.cancelled) applyRecord(exchange, record);
    if (flags & RecordFlag.Done) this.finish((flags & RecordFlag.Threw) !== 0, record.outcome);
    else this.updatePause();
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
    if (!this.holdsRequest || this.cancelled) return;
    const paused = this.exchange.response.full;
    if (paused === this.paused) return;
    this.paused = paused;
    this.thread?.command({ kind: paused ? "pause" : "resume", jobId: this.id });
  }

  private sendBody(): void {
    if (this.cancelled || !this.holdsRequest) return;
    const { body, transport } = this.exchange;
    if (body.available === 0 && !body.complete) return;
    this.wantsBody = false;
    const bytes = takePiece(body);
    const trailers = body.complete && body.available === 0 ? (transport.trailers ?? []) : undefined;
    this.thread?.command({ kind: "body", jobId: this.id, bytes, trailers }, bytes.buffer);
  }

  private release(): void {
    this.holdsRequest = false;
    this.abortCall?.();
    if (this.id !== NO_JOB_ID) this.pool.remove(this);
    if (this.uploading) this.pool.uploads.remove(this);
    this.uploading = false;
  }
}
