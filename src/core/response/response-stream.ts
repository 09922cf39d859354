import { HeddleError, hasCode } from "../../api/errors.js";
import { SMALL_PIECE } from "../../session/buffer-budget.js";
import { logError } from "../../session/handler-outcome.js";
import { AUTO_FLUSH_BYTES } from "../../session/response-head.js";
import type { SpillBuffer } from "../../session/spill-buffer.js";
import { Backlog } from "../bodies/backlog.js";
import type { Slice } from "../bodies/file-slice.js";
import { StallWatch } from "../bodies/stall-watch.js";
import { fitLengthToStatus, HookedOutlet } from "./hooked-outlet.js";
import { DirectOutlet, type Outlet } from "./outlet.js";
import type { ResponseOwner, ResponseView } from "./parties.js";
import { UploadWait } from "./upload-wait.js";

/** With what the wire holds, this keeps a response's memory to about 1 MiB. */
const FULL_BYTES = 768 * 1024;
const FULL_FILES = 8;
/** Text gathers up to this size before it becomes a buffer. */
export const TEXT_BYTES = 16 * 1024;

enum Pump {
  Idle,
  Running,
  /** Something changed beneath the round that is running. */
  RunAgain,
}

/** Moves a response's body from its backlog to an outlet, as fast as the client takes it. */
export class ResponseStream {
  private backlog: Backlog | undefined;
  private outlet: Outlet | undefined;
  private stallWatch: StallWatch | undefined;
  private readonly uploadWait: UploadWait | undefined;
  /** How much of a declared length is yet to be passed on. */
  private owed = Infinity;
  private pumping = Pump.Idle;
  private pumpScheduled = false;
  private flushWanted = false;
  private wasFull = false;
  private warnedOfExcess = false;

  constructor(
    private readonly owner: ResponseOwner,
    private readonly response: ResponseView,
    /** Small appends gather here first. Each character stands for one byte. */
    private text: string,
  ) {
    if (owner.existingBody) this.uploadWait = UploadWait.ifNeeded(owner, () => this.pump());
  }

  get full(): boolean {
    const full = this.isBehind || (this.backlog?.openFiles ?? 0) >= FULL_FILES;
    this.wasFull ||= full;
    return full;
  }

  get isDirect(): boolean {
    return this.outlet instanceof DirectOutlet;
  }

  get bufferedBytes(): number {
    return this.text.length + (this.backlog?.memory ?? 0) + (this.outlet?.bufferedBytes ?? 0);
  }

  appendLatin1(text: string): void {
    this.text += text;
    this.appended();
  }

  append(bytes: Uint8Array): void {
    this.queue().push(bytes);
    this.appended();
  }

  appendFile(slice: Slice): void {
    this.queue().pushFile(slice);
    // Waiting for the tick's end lets a handler that ends now have its Content-Length.
    this.pumpSoon();
  }

  flush(): void {
    this.flushWanted = true;
    this.pump();
  }

  get isPartlySent(): boolean {
    return this.outlet instanceof HookedOutlet && this.outlet.isPartlySent;
  }

  heldBody(): SpillBuffer | undefined {
    return this.outlet instanceof HookedOutlet ? this.outlet.heldBody() : undefined;
  }

  pump(): void {
    const { response } = this;
    if (response.isOver) return;
    const isNested = this.pumping !== Pump.Idle;
    this.pumping = Pump.RunAgain;
    if (isNested) return;
    try {
      while (this.pumping === Pump.RunAgain && !response.isOver) {
        this.pumping = Pump.Running as Pump;
        this.advance();
      }
    } catch (error) {
      this.fail(error);
    } finally {
      this.pumping = Pump.Idle;
    }
    if (!response.isOver) this.checkRoom();
    this.owner.recount();
  }

  dispose(): void {
    this.backlog?.dispose();
    this.outlet?.dispose();
    this.stallWatch?.stop();
    this.uploadWait?.stop();
  }

  private get isBehind(): boolean {
    const memory = this.backlog?.memory ?? 0;
    return memory >= FULL_BYTES || (memory >= AUTO_FLUSH_BYTES && this.owner.mustEconomize);
  }

  /** A small, complete response whose hooks, as a rule, look at nothing but the head. */
  private offerWhole(): void {
    const { outlet, text, response } = this;
    if (!response.ended || this.backlog || !(outlet instanceof HookedOutlet)) return;
    if (!outlet.takesWhole || (this.owed !== Infinity && this.owed !== text.length)) return;
    this.text = "";
    this.owed -= text.length;
    if (!outlet.passWhole(text)) return;
    response.markSent();
    this.owner.wire.sendWhole(response.head, text);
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
    const isLarge = backlog !== undefined && backlog.memory >= AUTO_FLUSH_BYTES && this.text === "";
    // Until the head is out, a large append waits for the tick's end too, in case the end comes with it.
    if (isLarge && this.outlet) this.pump();
    else if (isLarge || this.outlet) this.pumpSoon();
  }

  private pumpSoon(): void {
    if (this.pumpScheduled) return;
    this.pumpScheduled = true;
    process.nextTick(() => {
      this.pumpScheduled = false;
      this.pump();
    });
  }

  private get mayCommit(): boolean {
    const { ended, produced } = this.response;
    if (this.owner.isRedirecting || this.owner.awaitsGuard) return false;
    if (ended || this.flushWanted) return true;
    return (produced >= AUTO_FLUSH_BYTES || (this.backlog?.openFiles ?? 0) > 0) && !this.uploadWait?.holds();
  }

  private advance(): void {
    const { response } = this;
    if (!this.outlet) {
      if (!this.mayCommit) return;
      this.uploadWait?.stop();
      this.commit();
      if (!response.isOver) this.offerWhole();
      if (response.isOver) return;
    }
    const backlog = this.queue();
    const outlet = this.outlet as Outlet;
    this.feed(backlog, outlet);
    if (response.isOver) return;
    const drained = backlog.isEmpty;
    const short = drained && response.ended && this.owed > 0 && this.owed !== Infinity && response.hasBody;
    const complete = drained && response.ended && !short;
    const flushed = drained && (this.flushWanted || short);
    const finished = outlet.settle(complete ? "ended" : flushed ? "flushed" : "open");
    if (response.isOver) return;
    if (flushed) this.flushWanted = false;
    if (response.headSent) this.owner.wire.commit(response.head, response.hasBody, finished);
    if (response.isOver) return;
    if (finished) response.markSent();
    else if (short && (response.headSent || response.waitForAll)) this.endShort();
  }

  private commit(): void {
    const { owner, response } = this;
    const { head, produced } = response;
    if (head.status === 101) this.upgrade();
    this.owed = head.contentLength ?? Infinity;
    const lengthKnown = response.ended && (produced > 0 || owner.request.method !== "HEAD");
    if (this.owed === Infinity && lengthKnown && head.status !== 304) head.contentLength = produced;
    fitLengthToStatus(head);
    if (!response.needsHooks) {
      this.outlet = new DirectOutlet(owner.wire);
      response.markHeadSent();
      return;
    }
    const outlet = new HookedOutlet(owner, response);
    this.outlet = outlet;
    response.markHooked();
    outlet.start();
  }

  private upgrade(): void {
    if (!this.owner.transport.canUpgrade)
      throw new HeddleError(
        "HEDDLE_INVALID_CALL",
        "Only an HTTP/1.1 request with Upgrade can be answered 101",
      );
    this.response.head.contentLength = undefined;
    this.response.waitForAll = false;
    this.owner.onUpgrade();
  }

  private feed(backlog: Backlog, outlet: Outlet): void {
    const { response } = this;
    const most = this.owner.mustEconomize ? SMALL_PIECE : Infinity;
    while (!backlog.isEmpty && !response.isOver) {
      if (this.owed === 0 || (response.headSent && !response.hasBody)) {
        this.dropBacklog();
        return;
      }
      const bytes = backlog.peek(most, this.isDirect);
      const piece = bytes && bytes.length > Math.min(most, this.owed) ? cut(bytes, most, this.owed) : bytes;
      const count = piece ? outlet.write(piece) : 0;
      if (count === 0 || response.isOver) return;
      backlog.consume(count);
      this.owed -= count;
    }
  }

  private dropBacklog(): void {
    if (this.response.hasBody && !this.warnedOfExcess) {
      this.warnedOfExcess = true;
      this.owner.log.warn("The response is longer than its declared Content-Length; the rest is dropped");
    }
    this.backlog?.dispose();
    this.backlog = undefined;
    this.pumping = Pump.RunAgain;
  }

  private endShort(): void {
    this.owner.log.error("The response ended %d bytes short of its declared Content-Length", this.owed);
    this.owner.fail(500, false);
  }

  private checkRoom(): void {
    const { backlog, owner } = this;
    if (backlog && this.isBehind) {
      this.stallWatch ??= new StallWatch(owner, () => this.pump());
      this.stallWatch.whileFull(backlog);
    } else {
      this.stallWatch?.whileNotFull(backlog?.isEmpty ?? true);
    }
    if (!this.wasFull || this.full) return;
    this.wasFull = false;
    owner.onResponseRoom();
  }

  private fail(error: unknown): void {
    logError(this.owner.log, error, "Sending the response failed");
    this.owner.fail(hasCode(error, "HEDDLE_SPOOL_FAILED") ? 507 : 500, false);
  }
}

/** A small piece is a copy: a view would keep the whole in memory after that has been spooled. */
const cut = (bytes: Uint8Array, most: number, owed: number): Uint8Array =>
  most === Infinity ? bytes.subarray(0, owed) : new Uint8Array(bytes.subarray(0, Math.min(most, owed)));
