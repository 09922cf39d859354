import { holdsLocks, releaseHeldLocks } from "../../notifiers/locks/held-locks.js";
import { callAsHolder } from "../../notifiers/locks/loop-holders.js";
import { AsyncContext } from "../../session/async-context.js";
import { isPromiseLike, statusOfResult, warnOfHeldLocks } from "../../session/handler-outcome.js";
import { reportModuleThrow } from "../../tracing/on-error.js";
import { sentryIsolation } from "../../tracing/sentry.js";
import type { TraceLink } from "../../tracing/server-span.js";
import { continueTrace } from "../../tracing/thread-trace.js";
import type { JobCommand } from "../messages.js";
import { RecordFlag } from "../records.js";
import { BlockingSession, type SessionOwner } from "./blocking-session.js";
import { type ChannelOwner, ThreadChannel } from "./thread-channel.js";
import type { ThreadModule } from "./thread-modules.js";
import type { ThreadRequest } from "./thread-request.js";

const LOCK_POLL_MS = 20;

/** The thread's scheduler. */
export interface RunHost {
  /** Whether the thread has requests besides this one. */
  hasOthers(run: RequestRun): boolean;
  /** Sends the Done record, and forgets the run. */
  finish(run: RequestRun, flags: number, outcome: number): void;
  /** The thread must not serve on. */
  retire(fault: string): void;
}

/** One request's life in a thread: it calls the handler in a context of its own, and decides when it is over. */
export class RequestRun implements SessionOwner, ChannelOwner {
  /** Inherits the scheduler's clean context. What the handler enters stays in here. */
  private readonly context = AsyncContext.inherited();
  private session: BlockingSession | undefined = undefined;
  private module: ThreadModule | undefined = undefined;
  private channel: ThreadChannel | undefined = undefined;
  private hasReturned = false;
  private drainWaiters: (() => void)[] | undefined = undefined;

  constructor(
    private readonly host: RunHost,
    readonly request: ThreadRequest,
    readonly queue: number,
  ) {}

  /** An app that was yet to answer. It goes on after an abort, and nothing tells when it is done. */
  get mayWorkOn(): boolean {
    return this.channel !== undefined && !this.request.writer.mayBeCommitted;
  }

  /** @param module nothing if it could not start. */
  begin(module: ThreadModule | undefined): void {
    const { request } = this;
    if (!module || request.ended) return this.letGo(RecordFlag.Threw, 503);
    this.session = new BlockingSession(this, module);
    this.module = module;
    const isolate = sentryIsolation();
    if (isolate) this.context.enter(isolate);
    if (request.extras.trace) this.joinTrace(request.extras.trace);
    const { probe } = request.loop;
    if (probe) {
      request.tag = { id: request.id, method: request.head.method, uri: request.head.target };
      probe.acquire(request.tag, request.extras.raceToken);
    }
    if (probe || request.isConcurrent || this.host.hasOthers(this)) this.enter(this.callHandler, module);
    else this.context.run(RequestRun.callHandlerOf, this, module);
  }

  /** Notes a command at once. The handler hears of it later, since this may be beneath a call of any request. */
  receive(command: JobCommand): void {
    const { request } = this;
    if (command.kind === "abort") request.aborted = true;
    else if (command.kind === "body") request.reader.receive(command.bytes, command.trailers);
    else if (command.kind !== "drop") request.paused = command.kind === "pause";
    if (command.kind !== "pause" && this.isWaitedFor(command))
      process.nextTick(() => this.enter(this.announce, command.kind));
  }

  openChannel(): ThreadChannel {
    if (!this.channel && this.request.live.aborted)
      process.nextTick(() => this.enter(this.announce, "abort"));
    this.channel ??= new ThreadChannel(this);
    return this.channel;
  }

  whenDrained(): Promise<void> {
    return new Promise((resolve) => {
      this.drainWaiters ??= [];
      this.drainWaiters.push(resolve);
    });
  }

  channelClosed(): void {
    if (this.hasReturned) this.finish(0, 0);
  }

  fail(error: unknown): void {
    this.finish(RecordFlag.Threw, this.reportError(error));
  }

  /** Lets go while the handler's code may still go on. Its locks stay held until the thread ends. */
  abandon(): void {
    this.letGo(RecordFlag.Threw, 500);
  }

  private joinTrace(link: TraceLink): void {
    const { request } = this;
    this.context.enter((adopt) =>
      continueTrace(
        link,
        (call, args) => request.loop.post({ kind: "span", call, args }, request.live),
        adopt,
      ),
    );
  }

  private isWaitedFor({ kind }: JobCommand): boolean {
    return kind === "drop" || this.channel !== undefined || this.drainWaiters !== undefined;
  }

  /** Calls into the request's code as that request: its async context, its locks, and its actor in the race detector. */
  private enter<Argument>(step: (argument: Argument) => void, argument: Argument): void {
    const { request } = this;
    const asHolder = (): unknown => callAsHolder(request, step, this, argument);
    const { probe } = request.loop;
    this.context.run(probe ? () => probe.run(request.tag, asHolder) : asHolder);
  }

  private static callHandlerOf(run: RequestRun, module: ThreadModule): void {
    run.callHandler(module);
  }

  private callHandler(module: ThreadModule): void {
    let result: unknown;
    try {
      result = module.handler.begin_process(this.session as BlockingSession);
      if (isPromiseLike(result)) return void this.awaitHandler(result);
    } catch (error) {
      return this.fail(error);
    }
    this.returned(result);
  }

  private async awaitHandler(promise: PromiseLike<unknown>): Promise<void> {
    let result: unknown;
    try {
      result = await promise;
    } catch (error) {
      return this.fail(error);
    }
    this.returned(result);
  }

  private returned(result: unknown): void {
    let status: number;
    try {
      status = statusOfResult(result, this.session);
    } catch (error) {
      return this.fail(error);
    }
    this.hasReturned = true;
    if (status !== 0 || !this.channel || this.channel.closed) this.finish(0, status);
  }

  private reportError(error: unknown): number {
    const { definition } = this.module as ThreadModule;
    return reportModuleThrow(definition, this.session as BlockingSession, error, "begin_process");
  }

  private announce(kind: JobCommand["kind"]): void {
    const { channel, request } = this;
    if (request.ended) return;
    if (kind === "drop") return this.drop();
    if (kind !== "body") this.wakeDrainWaiters();
    if (!channel || channel.closed) return;
    if (kind === "abort") {
      channel.listener?.onAbort();
    } else if (kind === "body") {
      channel.listener?.onReadable();
    } else if (channel.owesDrain && !request.paused) {
      channel.owesDrain = false;
      channel.listener?.onDrain();
    }
  }

  private wakeDrainWaiters(): void {
    for (const resolve of this.drainWaiters?.splice(0) ?? []) resolve();
  }

  private drop(): void {
    const { request } = this;
    // An exclusive handler counts on having the thread to itself, and a lock is passed on when its thread ends.
    if (!request.isConcurrent) this.host.retire("its request did not end after it was aborted");
    else if (holdsLocks(request))
      this.host.retire("a request that did not end after it was aborted holds a lock");
    this.abandon();
  }

  private finish(flags: number, outcome: number): void {
    const { request } = this;
    if (request.ended) return;
    if (holdsLocks()) {
      // An app's code goes on after its response has ended or its client has left, and may be inside the lock.
      if (this.channel && request.isConcurrent) {
        if (holdsLocks(request)) return void setTimeout(() => this.finish(flags, outcome), LOCK_POLL_MS);
      } else {
        const held = releaseHeldLocks(this.host.hasOthers(this) ? request : undefined);
        if (held) warnOfHeldLocks((this.session as BlockingSession).log, held);
      }
    }
    this.letGo(flags, outcome);
  }

  private letGo(flags: number, outcome: number): void {
    const { request } = this;
    if (request.ended) return;
    request.ended = true;
    if (request.tag) request.loop.probe?.end(request.tag);
    this.host.finish(this, flags, outcome);
    if (this.drainWaiters) this.wakeDrainWaiters();
  }
}
