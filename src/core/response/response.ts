import { hasCode } from "../../api/errors.js";
import { logError } from "../../session/handler-outcome.js";
import { AUTO_FLUSH_BYTES, ResponseHead } from "../../session/response-head.js";
import type { SpillBuffer } from "../../session/spill-buffer.js";
import type { Exchange } from "../request/exchange.js";
import { Backlog } from "./backlog.js";
import type { Slice } from "./file-slice.js";
import { HookedOutlet, RESPONSE_HOOK_POINTS } from "./hooked-outlet.js";
import { DirectOutlet, type Outlet } from "./outlet.js";
import { StallWatch } from "./stall-watch.js";

/** With what the wire holds, this keeps a response's memory to about 1 MiB. */
const FULL_BYTES = 768 * 1024;
const FULL_FILES = 8;
const TEXT_BYTES = 16 * 1024;

/** A response on its way from a handler to the wire. An error page or a redirect replaces it with a new one. */
export class Response {
  readonly head: ResponseHead;
  /** Body bytes that the handler has given. */
  produced = 0;
  /** The handler has no more to give. */
  ended = false;
  /** The head is past the last hook that can change it. */
  headSent = false;
  isStatic = false;
  isErrorPage = false;
  /** Only for the error page of an error page. */
  skipsHooks = false;
  waitForAll = false;
  /** Small appends gather here first. Each character stands for one byte. */
  private text = "";
  private backlog: Backlog | undefined;
  private outlet: Outlet | undefined;
  private stallWatch: StallWatch | undefined;
  /** How much of a declared length is yet to be passed on. */
  private owed = Infinity;
  private flushWanted = false;
  private pumping = false;
  private pumpAgain = false;
  private pumpScheduled = false;
  private wasFull = false;
  private warnedOfExcess = false;
  private done = false;

  constructor(private readonly exchange: Exchange) {
    this.head = new ResponseHead(exchange.core.config.limits.maxHeaderSize);
  }

  /** The handler's head has been taken as complete. */
  get committed(): boolean {
    return this.outlet !== undefined || this.headSent;
  }

  /** The client is behind. Whoever sees true is told of room later, through `onResponseRoom`. */
  get full(): boolean {
    const { backlog } = this;
    const full = backlog !== undefined && (backlog.memory >= FULL_BYTES || backlog.openFiles >= FULL_FILES);
    this.wasFull ||= full;
    return full;
  }

  get hasBody(): boolean {
    const { status } = this.head;
    return status !== 204 && status !== 304 && this.exchange.request.method !== "HEAD";
  }

  /** Appends bytes that are given as a string of one character for each. */
  appendLatin1(text: string): void {
    this.text += text;
    this.produced += text.length;
    if (this.outlet || this.text.length >= TEXT_BYTES) this.appended();
  }

  /** The response keeps `bytes`. */
  append(bytes: Uint8Array): void {
    this.queue().push(bytes);
    this.produced += bytes.length;
    this.appended();
  }

  appendFile(slice: Slice): void {
    this.produced += slice.remaining;
    this.queue().pushFile(slice);
    // Waiting for the tick's end lets a handler that ends now have its Content-Length.
    this.pumpSoon();
  }

  flush(): void {
    this.flushWanted = true;
    this.pump();
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    if (!this.outlet && !this.backlog && !this.done && !this.needsHooks && this.trySendWhole()) return;
    this.pump();
  }

  /** What is past RECV_RESP_BODY and not yet sent. */
  heldBody(): SpillBuffer | undefined {
    return this.outlet instanceof HookedOutlet ? this.outlet.heldBody() : undefined;
  }

  /** Moves what can move. Anything may call this at any time, a hook that it is running included. */
  pump(): void {
    if (this.done) return;
    this.pumpAgain = true;
    if (this.pumping) return;
    this.pumping = true;
    try {
      while (this.pumpAgain && !this.done) {
        this.pumpAgain = false;
        this.advance();
      }
    } catch (error) {
      this.fail(error);
    } finally {
      this.pumping = false;
    }
    if (!this.done) this.checkRoom();
  }

  dispose(): void {
    this.done = true;
    this.backlog?.dispose();
    this.outlet?.dispose();
    this.stallWatch?.stop();
  }

  private get needsHooks(): boolean {
    return !this.skipsHooks && (this.waitForAll || this.exchange.mayHaveHooks(RESPONSE_HOOK_POINTS));
  }

  /** The usual case: a small response, complete before any of it was sent, with no hook to see it. */
  private trySendWhole(): boolean {
    const { head, text } = this;
    const declared = head.contentLength;
    if (!this.hasBody || (declared !== undefined && declared !== text.length)) return false;
    if (declared === undefined) head.lines.push("Content-Length", `${text.length}`);
    this.sendWhole(text);
    return true;
  }

  /** The same with hooks that, as a rule, look at nothing but the head. */
  private offerWhole(): void {
    const { outlet, text } = this;
    if (!this.ended || this.backlog || !(outlet instanceof HookedOutlet)) return;
    if (!outlet.takesWhole || (this.owed !== Infinity && this.owed !== text.length)) return;
    this.text = "";
    this.owed -= text.length;
    if (outlet.passWhole(text)) this.sendWhole(text);
  }

  private sendWhole(text: string): void {
    this.headSent = this.done = true;
    this.exchange.wire.sendWhole(this.head, text);
  }

  /** The backlog, with any gathered text moved into it. */
  private queue(): Backlog {
    this.backlog ??= new Backlog((error) => (error ? this.fail(error) : this.pump()));
    if (this.text !== "") this.backlog.push(Buffer.from(this.text, "latin1"));
    this.text = "";
    return this.backlog;
  }

  private appended(): void {
    const backlog = this.text.length >= TEXT_BYTES ? this.queue() : this.backlog;
    if (backlog && backlog.memory >= AUTO_FLUSH_BYTES && this.text === "") this.pumpOrDefer();
    else if (this.outlet) this.pumpSoon();
  }

  /** Until the head is out, a large append waits for the tick's end too, in case the end comes with it. */
  private pumpOrDefer(): void {
    if (this.outlet) this.pump();
    else this.pumpSoon();
  }

  private pumpSoon(): void {
    if (this.pumpScheduled) return;
    this.pumpScheduled = true;
    process.nextTick(() => {
      this.pumpScheduled = false;
      this.pump();
    });
  }

  private advance(): void {
    if (!this.outlet) {
      if (this.exchange.redirect) return;
      if (!this.ended && !this.flushWanted && this.produced < AUTO_FLUSH_BYTES && !this.backlog?.openFiles)
        return;
      this.commit();
      if (!this.done) this.offerWhole();
      if (this.done) return;
    }
    const backlog = this.queue();
    const outlet = this.outlet as Outlet;
    this.feed(backlog, outlet);
    if (this.done) return;
    const drained = backlog.isEmpty;
    const short = drained && this.ended && this.owed > 0 && this.owed !== Infinity && this.hasBody;
    const complete = drained && this.ended && !short;
    const flushed = drained && (this.flushWanted || short);
    const finished = outlet.settle(complete ? "ended" : flushed ? "flushed" : "open");
    if (this.done) return;
    if (flushed) this.flushWanted = false;
    if (this.headSent) this.exchange.wire.commit(this.head, this.hasBody, finished);
    if (finished) this.done = true;
    else if (short && (this.headSent || this.waitForAll)) this.endShort();
  }

  private commit(): void {
    const { head, exchange } = this;
    this.owed = head.contentLength ?? Infinity;
    const lengthKnown = this.ended && (this.produced > 0 || exchange.request.method !== "HEAD");
    if (head.status === 204) head.contentLength = undefined;
    else if (this.owed === Infinity && lengthKnown && head.status !== 304) head.contentLength = this.produced;
    if (!this.needsHooks) {
      this.outlet = new DirectOutlet(exchange.wire);
      this.headSent = true;
      return;
    }
    const outlet = new HookedOutlet(exchange, this);
    this.outlet = outlet;
    outlet.start();
  }

  private feed(backlog: Backlog, outlet: Outlet): void {
    while (!backlog.isEmpty && !this.done) {
      if (this.owed === 0 || (this.headSent && !this.hasBody)) {
        this.dropBacklog();
        return;
      }
      const bytes = backlog.peek();
      const count = bytes ? outlet.write(bytes.length > this.owed ? bytes.subarray(0, this.owed) : bytes) : 0;
      if (count === 0 || this.done) return;
      backlog.consume(count);
      this.owed -= count;
    }
  }

  private dropBacklog(): void {
    if (this.hasBody && !this.warnedOfExcess) {
      this.warnedOfExcess = true;
      this.exchange.log.warn("The response is longer than its declared Content-Length; the rest is dropped");
    }
    this.backlog?.dispose();
    this.backlog = undefined;
    this.pumpAgain = true;
  }

  private endShort(): void {
    this.exchange.log.error("The response ended %d bytes short of its declared Content-Length", this.owed);
    this.exchange.fail(500, false);
  }

  private checkRoom(): void {
    const { backlog, exchange } = this;
    if (backlog && backlog.memory >= FULL_BYTES) {
      this.stallWatch ??= new StallWatch(exchange, () => this.pump());
      this.stallWatch.whileFull(backlog);
    } else {
      this.stallWatch?.whileNotFull(backlog?.isEmpty ?? true);
    }
    if (!this.wasFull || this.full) return;
    this.wasFull = false;
    exchange.run?.onResponseRoom();
  }

  private fail(error: unknown): void {
    logError(this.exchange.log, error, "Sending the response failed");
    this.exchange.fail(hasCode(error, "HEDDLE_SPOOL_FAILED") ? 507 : 500, false);
  }
}
