import type { BodyBuffer } from "../../api/body.js";
import { LSI_FLAG_TRANSFORM, LSI_HKPT_RCVD_REQ_BODY, LSI_HKPT_RECV_REQ_BODY } from "../../api/constants.js";
import type { Log } from "../../api/log.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { bodyTooLarge } from "../../session/body-text.js";
import { SMALL_PIECE } from "../../session/buffer-budget.js";
import { reportThrow } from "../../session/handler-outcome.js";
import { recyclePiece } from "../../session/piece-pool.js";
import type { HookHost } from "../hooks/hook-host.js";
import { InputChain } from "../hooks/input-chain.js";
import { type HookContext, PASSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import type { BodySink, Transport } from "../http/transport.js";
import type { Hook } from "../modules/hook-table.js";
import { UnreadBody } from "./unread-body.js";

/** Reading from the client pauses while this much waits in memory for the handler. */
const READ_AHEAD_BYTES = 256 * 1024;

/** What a body needs of its request. */
interface BodyOwner extends HookHost {
  readonly log: Log;
  /** Memory is short, in the worker or on this connection. */
  readonly mustEconomize: boolean;
  movedBytes: number;
  recount(): void;
  onBodyReadable(): void;
  refuse(verdict: Verdict): void;
  fail(status: number, keepHeaders: false): void;
}

/**
 * "skipped": there is none, and its request has gone past where it would have been taken.
 * "tunnel": what the client sends after a 101. No hook, filter, size limit or least rate applies to it.
 */
type BodyKind = "declared" | "skipped" | "tunnel";

enum Progress {
  /** Its client has not been let in yet. */
  Unclaimed,
  Receiving,
  /** All of it has come through the filters. */
  Arrived,
  /** And RCVD_REQ_BODY hooks have passed it. */
  Complete,
}

/** A request's body on its way from the socket, through RECV_REQ_BODY filters, to whoever reads it. */
export class RequestBody implements BodySink, HookContext {
  /** The request says that it has a body. */
  expected: boolean;
  /** Nothing if it is chunked, or a filter will change it. */
  length: number | undefined;
  waitForAll = false;
  private progress: Progress;
  private wanted = true;
  private guarded = false;
  private unreadPart: UnreadBody | undefined;
  private chain: InputChain | undefined;
  private rawBytes = 0;
  private filteredBytes = 0;
  private paused = false;
  private flowScheduled = false;
  private waiters: (() => void)[] | undefined;

  constructor(
    private readonly owner: BodyOwner,
    private readonly transport: Transport,
    private readonly kind: BodyKind,
  ) {
    this.length = kind === "tunnel" ? undefined : transport.bodyLength;
    this.expected = this.length !== 0;
    this.progress = kind === "skipped" ? Progress.Complete : Progress.Unclaimed;
  }

  get started(): boolean {
    return this.progress >= Progress.Receiving;
  }

  get arrived(): boolean {
    return this.progress >= Progress.Arrived;
  }

  get complete(): boolean {
    return this.progress === Progress.Complete;
  }

  /** The rest is not wanted, or will never come. */
  get stopped(): boolean {
    return !this.wanted;
  }

  get stopHooks(): boolean {
    return !this.wanted;
  }

  get unread(): UnreadBody {
    this.unreadPart ??= new UnreadBody(this.owner.core.spool);
    return this.unreadPart;
  }

  get available(): number {
    return this.isWithheld ? 0 : (this.unreadPart?.size ?? 0);
  }

  get bufferedBytes(): number {
    return (this.unreadPart?.bufferedBytes ?? 0) + (this.chain?.source.size ?? 0);
  }

  /** A RCVD_REQ_BODY hook has yet to pass it. Until then the handler reads none of it, and its answer waits. */
  get isWithheld(): boolean {
    return this.guarded && this.progress !== Progress.Complete;
  }

  passesThrough(filter: Hook): boolean {
    return this.chain?.includes(filter) ?? false;
  }

  /** Keeps all of it for RCVD_REQ_BODY hooks. */
  guard(): void {
    this.guarded = true;
    this.unread.retain();
    this.flowSoon();
  }

  /** The engine is ready for more than the client has sent. */
  get waitsOnClient(): boolean {
    if (!this.started || this.arrived || this.stopped || this.paused || this.kind === "tunnel") return false;
    return !this.chain?.sourceEnded && (this.available === 0 || this.unread.isSpooling);
  }

  /** Begins to take the body from the client, who has been let in. */
  start(): void {
    this.progress = Progress.Receiving;
    if (!this.expected) {
      this.arrive();
      return;
    }
    const filters = this.kind === "tunnel" ? [] : this.owner.hooksOn(LSI_HKPT_RECV_REQ_BODY);
    if (filters.length > 0) this.chain = new InputChain(this.owner, filters, () => this.flow());
    if (filters.some((filter) => filter.flag & LSI_FLAG_TRANSFORM)) this.length = undefined;
    this.transport.readBody(this);
  }

  take(max: number): Uint8Array | undefined {
    if (this.isWithheld) return undefined;
    const piece = this.unreadPart?.take(max);
    if (this.paused || this.chain) this.flowSoon();
    this.owner.recount();
    return piece;
  }

  /** For a reader that has copied what it took. */
  recycle(piece: Uint8Array): void {
    if (!this.chain) recyclePiece(piece);
  }

  /** A short cut for a reader that has taken all there is: more, straight from the socket. Returns the count. */
  readInto(target: Uint8Array): number {
    if (this.chain || this.stopped || !this.unread.canBeBypassed) return 0;
    const count = this.transport.readBodyInto?.(target) ?? 0;
    this.rawBytes += count;
    this.filteredBytes += count;
    this.owner.movedBytes += count;
    this.unread.noteBypassed(count);
    return count;
  }

  /** From now on all that arrives is buffered until the request ends, whether or not anybody reads. */
  keep(): BodyBuffer {
    const buffer = this.unread.keep();
    this.flowSoon();
    return buffer;
  }

  /** Buffers all that arrives until a reader comes. */
  spoolWhileWaiting(): void {
    try {
      this.unread.startSpooling();
      this.flowSoon();
    } catch (error) {
      this.fail(error);
    }
  }

  replace(content: BodyBuffer): void {
    this.unread.replaceWith(content);
    this.length = content.size;
    this.expected ||= content.size > 0;
  }

  /** Calls back once, the next time that more has arrived, or the body has completed or stopped. */
  whenChanged(callback: () => void): void {
    this.waiters ??= [];
    this.waiters.push(callback);
  }

  /** Takes no more from the client. What has arrived can still be read. */
  stop(): void {
    if (this.stopped) return;
    this.wanted = false;
    this.chain?.dispose();
    this.setPaused(false);
    this.wakeWaiters();
  }

  dispose(): void {
    this.unreadPart?.dispose();
  }

  receive(piece: Uint8Array): void {
    if (this.stopped) return;
    this.rawBytes += piece.length;
    this.owner.movedBytes += piece.length;
    if (this.chain) this.chain.source.push(piece);
    if (this.accept(this.chain ? undefined : piece)) this.flow(!this.chain);
  }

  receiveEnd(): void {
    if (this.stopped) return;
    if (this.chain) {
      this.chain.sourceEnded = true;
      this.flow();
    } else {
      this.arrive();
    }
  }

  /** Returns false if the request has failed. The limit holds on both sides of the filters. */
  private accept(piece: Uint8Array | undefined): boolean {
    const { maxReqBody } = this.owner.core.config.limits;
    this.filteredBytes += piece?.length ?? 0;
    try {
      if (Math.max(this.rawBytes, this.filteredBytes) > maxReqBody && this.kind !== "tunnel") {
        countLimit("maxReqBody");
        throw bodyTooLarge("The request body", maxReqBody, "limits.maxReqBody");
      }
      if (piece) this.unread.push(piece);
      if (this.unread.isSpooling && this.owner.mustEconomize) this.unread.leaveMemory(SMALL_PIECE);
      this.owner.recount();
      return true;
    } catch (error) {
      this.fail(error);
      return false;
    }
  }

  private fail(error: unknown): void {
    this.owner.fail(reportThrow(this.owner.log, error, "Receiving the request body"), false);
  }

  private get hasRoom(): boolean {
    return this.unread.isSpooling || this.isBelowReadAhead(this.available);
  }

  private isBelowReadAhead(bytes: number): boolean {
    return bytes < SMALL_PIECE || (bytes < READ_AHEAD_BYTES && !this.owner.mustEconomize);
  }

  /** A reader's call must not run filters and callbacks beneath it. */
  private flowSoon(): void {
    if (this.flowScheduled || this.arrived || !this.started) return;
    this.flowScheduled = true;
    process.nextTick(() => {
      this.flowScheduled = false;
      this.flow();
    });
  }

  private flow(grew = false): void {
    if (this.stopped || this.arrived) return;
    const { chain } = this;
    let isNew = grew;
    while (chain && this.hasRoom) {
      const piece = chain.pull();
      if (!piece || this.stopped) break;
      if (!this.accept(piece)) return;
      isNew = true;
    }
    if (chain && chain.verdict !== PASSED) {
      RequestBody.afterHooks(this, chain.verdict);
    } else if (chain?.ended) {
      this.arrive();
    } else if (!this.stopped) {
      if (isNew) this.announce();
      this.setPaused(!this.stopped && (!this.hasRoom || !this.isBelowReadAhead(chain?.source.size ?? 0)));
    }
  }

  private setPaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    this.transport.setBodyPaused(paused);
  }

  private arrive(): void {
    this.progress = Progress.Arrived;
    // A hook that awaits `parse_req_args` would otherwise wait for itself.
    this.wakeWaiters();
    if (this.kind === "tunnel") RequestBody.afterHooks(this, PASSED);
    else runHooks(this.owner, LSI_HKPT_RCVD_REQ_BODY, this, RequestBody.afterHooks);
  }

  private static afterHooks(body: RequestBody, verdict: Verdict): void {
    if (body.stopped) return;
    if (verdict !== PASSED) {
      body.owner.refuse(verdict);
      return;
    }
    body.progress = Progress.Complete;
    body.announce();
  }

  private announce(): void {
    this.wakeWaiters();
    this.owner.onBodyReadable();
  }

  private wakeWaiters(): void {
    const { waiters } = this;
    if (!waiters) return;
    this.waiters = undefined;
    for (const waiter of waiters) waiter();
  }
}
