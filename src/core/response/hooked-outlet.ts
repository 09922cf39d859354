import * as lsi from "../../api/constants.js";
import { joinedHeader } from "../../session/header-list.js";
import { AUTO_FLUSH_BYTES, type ResponseHead, statusHasBody } from "../../session/response-head.js";
import type { SpillBuffer } from "../../session/spill-buffer.js";
import { HeldBody } from "../bodies/held-body.js";
import { type ByteSink, OutputChain } from "../hooks/output-chain.js";
import { type HookContext, PASSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import type { BodyState, Outlet } from "./outlet.js";
import type { ResponseOwner, ResponseView } from "./parties.js";
import { prepareFilters } from "./response-filters.js";
import { ABOUT_THE_ORIGINAL, asksForRange, isHeldForHooks, mayBeRewritten } from "./rewrites.js";

const BODY_POINTS =
  (1 << lsi.LSI_HKPT_RECV_RESP_BODY) |
  (1 << lsi.LSI_HKPT_RCVD_RESP_BODY) |
  (1 << lsi.LSI_HKPT_SEND_RESP_BODY);
export const RESPONSE_HOOK_POINTS =
  BODY_POINTS | (1 << lsi.LSI_HKPT_RECV_RESP_HEADER) | (1 << lsi.LSI_HKPT_SEND_RESP_HEADER);

/** A client must not be left waiting for a body that the status rules out. */
export function fitLengthToStatus(head: ResponseHead): void {
  if (head.status === 204 || head.status === 101) head.contentLength = undefined;
  else if (head.status === 205) head.contentLength = 0;
}

/**
 * Takes a response through its hooks and filters:
 *
 *   RECV_RESP_HEADER, then  -> RECV_RESP_BODY -> held body -> SEND_RESP_BODY -> wire
 *                                     RCVD_RESP_BODY at its end | SEND_RESP_HEADER before its first byte
 *
 * Nothing moves while an event hook is suspended.
 */
export class HookedOutlet implements Outlet, HookContext {
  private readonly held: HeldBody;
  private receiving: OutputChain | undefined;
  private sending: OutputChain | undefined;
  private wholeText = "";
  /** The point whose event hooks are running or suspended. */
  private point: number | undefined;
  private suspended = false;
  private wasLent = false;
  private linesBeforeHooks: readonly string[] = [];
  private received = false;
  private headRequested = false;
  private flushReceiving = false;
  private flushSending = false;
  private disposed = false;
  /** `held.changes` when the running hooks were first lent the body. */
  private lentAt: number | undefined;
  private readonly pump = (): void => this.response.pump();

  constructor(
    private readonly owner: ResponseOwner,
    private readonly response: ResponseView,
  ) {
    this.held = new HeldBody(owner.core.spool, owner);
  }

  get stopHooks(): boolean {
    return this.disposed || this.owner.isRedirecting;
  }

  get bufferedBytes(): number {
    return this.held.bufferedBytes;
  }

  get isPartlySent(): boolean {
    return this.sending !== undefined && this.response.produced > 0;
  }

  start(): void {
    this.runHooks(lsi.LSI_HKPT_RECV_RESP_HEADER);
  }

  /** Nothing so far has asked to see the body, or to wait. */
  get takesWhole(): boolean {
    const { owner, response } = this;
    if (this.inHooks || this.disposed || response.waitForAll) return false;
    return response.hasBody && response.head.status !== 101 && !owner.mayHaveHooks(BODY_POINTS);
  }

  /**
   * Takes a complete body, one character for each byte, past SEND_RESP_HEADER with no chain. Returns true if it
   * can go as it is. Otherwise it is held, and `settle` goes on from there.
   */
  passWhole(text: string): boolean {
    this.received = this.headRequested = true;
    this.wholeText = text;
    this.runHooks(lsi.LSI_HKPT_SEND_RESP_HEADER);
    if (this.takesWhole && !this.held.isBuffer && this.response.head.contentLength === text.length)
      return true;
    this.holdWholeText();
    return false;
  }

  write(bytes: Uint8Array): number {
    if (this.inHooks) return 0;
    const count = this.openReceiving().write(bytes);
    return this.hasFailed(this.openReceiving()) ? 0 : count;
  }

  settle(state: BodyState): boolean {
    if (state === "flushed") this.flushReceiving = true;
    if (this.inHooks) return false;
    if (!this.received) this.settleReceiving(state === "ended");
    if (this.inHooks || this.disposed) return false;

    if (!this.headRequested) {
      if (!this.mustSendHead()) return false;
      // Every filter of the first chain gets a call in which it can still change the head.
      this.openReceiving().introduce();
      if (this.hasFailed(this.openReceiving())) return false;
      this.headRequested = true;
      this.measureBody();
      this.runHooks(lsi.LSI_HKPT_SEND_RESP_HEADER);
      if (this.inHooks || this.disposed) return false;
    }
    return this.settleSending();
  }

  heldBody(): SpillBuffer | undefined {
    this.holdWholeText();
    if (this.disposed) return undefined;
    const buffer = this.held.asBuffer();
    this.lentAt ??= this.held.changes;
    return buffer;
  }

  dispose(): void {
    if (this.disposed) return;
    this.disposed = true;
    this.receiving?.dispose();
    this.sending?.dispose();
    this.held.dispose();
  }

  private get inHooks(): boolean {
    return this.point !== undefined;
  }

  private get endFlags(): number {
    return this.response.origin === "error-page" ? 0 : lsi.LSI_CBFI_RESPSUCC;
  }

  private get streamFlags(): number {
    return this.response.origin === "file" ? lsi.LSI_CBFI_STATIC : 0;
  }

  private holdWholeText(): void {
    if (this.wholeText !== "" && !this.disposed) this.held.write(Buffer.from(this.wholeText, "latin1"));
    this.wholeText = "";
  }

  private openChain(point: number, sink: ByteSink): OutputChain {
    const filters = prepareFilters(this.owner, this.response, point);
    return new OutputChain(this.owner, filters, sink, this.pump, this.streamFlags);
  }

  private openReceiving(): OutputChain {
    this.receiving ??= this.openChain(lsi.LSI_HKPT_RECV_RESP_BODY, this.held);
    this.held.unbounded = this.response.waitForAll && !this.headRequested;
    return this.receiving;
  }

  private settleReceiving(ended: boolean): void {
    const chain = this.openReceiving();
    if (this.flushReceiving) this.flushSending = true;
    const settled = ended ? chain.end(this.endFlags) : chain.drain(this.flushReceiving);
    this.flushReceiving = false;
    if (this.hasFailed(chain) || !ended || !settled) return;
    this.received = true;
    this.runHooks(lsi.LSI_HKPT_RCVD_RESP_BODY, this.endFlags | this.streamFlags);
  }

  private mustSendHead(): boolean {
    if (this.received) return true;
    const { waitForAll, ended, produced } = this.response;
    if (waitForAll) return false;
    // A small response that is complete waits for its filters, to get a Content-Length. Any other streams.
    return !ended || this.flushSending || produced >= AUTO_FLUSH_BYTES || !this.held.hasRoom;
  }

  /** A hook may have rewritten the body, and all of it is here to be measured. */
  private measureBody(): void {
    const { head, hasBody, produced } = this.response;
    if (!this.received || !this.held.isBuffer) return;
    if (hasBody) head.contentLength = this.held.size;
    // For HEAD, a handler may have left the body out, and no filter has run: then GET's length is not known.
    else if (this.wasLent && statusHasBody(head.status) && head.contentLength !== undefined)
      head.contentLength = produced > 0 ? this.held.size : undefined;
  }

  /** Returns false if the response is to be made again. */
  private afterHeaderHooks(): boolean {
    const { owner, response } = this;
    const { head } = response;
    const isFile = response.origin === "file";
    // What follows 101 has no end to wait for.
    if (head.status === 101) response.waitForAll = false;
    // A hook's own answer has no handler to ask again, and its request may not have passed every guard.
    const isPart = head.status === 206 && owner.handler && asksForRange(owner.request);
    if (isPart && mayBeRewritten(owner, response, isFile)) {
      owner.repeatWithoutRange();
      return false;
    }
    // A file's ETag tells its size, and would go out with a 304 or the first bytes whatever a hook then does.
    if (isFile && isHeldForHooks(owner, response)) this.dropOriginalHeaders();
    return true;
  }

  private afterLending(): void {
    const { hasBody, produced } = this.response;
    const isChanged = this.held.changes !== this.lentAt;
    this.lentAt = undefined;
    this.wasLent = true;
    if (isChanged || (!hasBody && produced === 0)) this.dropOriginalHeaders();
  }

  /** A header that the last hooks have set anew stands. */
  private dropOriginalHeaders(): void {
    const { head } = this.response;
    for (const name of ABOUT_THE_ORIGINAL)
      if (head.get(name) === joinedHeader(this.linesBeforeHooks, name)) head.remove(name);
  }

  private settleSending(): boolean {
    const { held, response } = this;
    this.held.unbounded = false;
    if (!this.sending) this.measureBody();
    this.sending ??= this.openChain(lsi.LSI_HKPT_SEND_RESP_BODY, this.owner.wire);
    if (!response.headSent) {
      fitLengthToStatus(response.head);
      response.markHeadSent();
    }
    const chain = this.sending;
    const heldBefore = held.size;
    for (let bytes = held.peek(); bytes; bytes = held.peek()) {
      const count = response.hasBody ? chain.write(bytes) : bytes.length;
      if (count === 0 || this.disposed) break;
      held.consume(count);
    }
    if (this.hasFailed(chain)) return false;
    // There is now room for what the first chain could not take.
    if (held.size < heldBefore && !this.received) response.pump();
    if (held.size > 0) return false;

    const finished = this.received && chain.end(this.endFlags);
    if (!this.received) {
      chain.drain(this.flushSending);
      // The flush stands until the first chain has given up all that it held.
      this.flushSending &&= this.receiving?.holdsData ?? false;
    }
    return !this.hasFailed(chain) && finished;
  }

  private runHooks(point: number, flags = this.streamFlags): void {
    this.point = point;
    this.linesBeforeHooks = [...this.response.head.lines];
    runHooks(this.owner, point, this, HookedOutlet.afterHooks, flags);
    this.suspended = this.inHooks;
  }

  private static afterHooks(outlet: HookedOutlet, verdict: Verdict): void {
    const { point } = outlet;
    const suspended = outlet.suspended;
    outlet.point = undefined;
    outlet.suspended = false;
    if (outlet.disposed) return;
    if (outlet.lentAt !== undefined) outlet.afterLending();
    if (verdict !== PASSED) outlet.owner.refuse(verdict);
    else if (outlet.owner.isRedirecting) outlet.owner.followRedirect();
    else if ((point !== lsi.LSI_HKPT_RECV_RESP_HEADER || outlet.afterHeaderHooks()) && suspended)
      outlet.pump();
  }

  private hasFailed(chain: OutputChain): boolean {
    if (chain.verdict !== PASSED && !this.disposed) this.owner.refuse(chain.verdict);
    return this.disposed;
  }
}
