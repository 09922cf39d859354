import type { Duplex } from "node:stream";
import { framedLines } from "../../session/http1-response.js";
import { ResponseHead, statusHasBody } from "../../session/response-head.js";
import type { SpillBuffer } from "../../session/spill-buffer.js";
import type { Slice } from "../bodies/file-slice.js";
import { RESPONSE_HOOK_POINTS } from "./hooked-outlet.js";
import type { Origin, ResponseOwner, ResponseView } from "./parties.js";
import { ResponseProgress, ResponseState } from "./response-state.js";
import { ResponseStream, TEXT_BYTES } from "./response-stream.js";

/**
 * A response on its way from a handler to the wire. An error page or a redirect replaces it with a new one.
 * One that is small, complete before any of it was sent, and seen by no hook never gets a `ResponseStream`.
 */
export class Response extends ResponseProgress implements ResponseView {
  origin: Origin = "handler";
  produced = 0;
  waitForAll = false;
  private ownHead: ResponseHead | undefined;
  /** The status until there is a head to hold it. */
  private bareStatus = 200;
  /** Small appends gather here until there is a stream. Each character stands for one byte. */
  private text = "";
  private stream: ResponseStream | undefined;

  constructor(private readonly owner: ResponseOwner) {
    super();
  }

  get head(): ResponseHead {
    if (!this.ownHead) {
      this.ownHead = new ResponseHead(this.owner.core.config.limits.maxHeaderSize);
      this.ownHead.status = this.bareStatus;
    }
    return this.ownHead;
  }

  /** Nothing stands for 200 with no headers. */
  get existingHead(): ResponseHead | undefined {
    return this.ownHead;
  }

  get status(): number {
    return this.ownHead?.status ?? this.bareStatus;
  }

  /** The handler has appended, flushed or ended. */
  get isBegun(): boolean {
    return this.state !== ResponseState.Open || this.produced > 0 || this.stream !== undefined;
  }

  get isErrorPage(): boolean {
    return this.origin === "error-page" || this.origin === "last-resort";
  }

  /** The client is behind. Whoever sees true is told of room later, through `onResponseRoom`. */
  get full(): boolean {
    return this.stream?.full ?? false;
  }

  get bufferedBytes(): number {
    return this.stream?.bufferedBytes ?? 0;
  }

  /** Its head has gone, and no hook or filter will see its body. */
  get isStreamingDirectly(): boolean {
    return this.stream?.isDirect ?? false;
  }

  get hasBody(): boolean {
    return statusHasBody(this.status) && this.owner.request.method !== "HEAD";
  }

  get needsHooks(): boolean {
    const { owner } = this;
    const isWanted = this.waitForAll || owner.mayHaveHooks(RESPONSE_HOOK_POINTS) || owner.awaitsGuard;
    return isWanted && this.origin !== "last-resort";
  }

  /** How a thread is to frame a whole response for `sendFramed`, or 0 if a hook or the transport has a say in that. */
  get framing(): number {
    return this.isHandlersAlone ? this.owner.transport.framing : 0;
  }

  /** No hook has added to its body or its trailers, or is yet to see it. */
  private get isHandlersAlone(): boolean {
    return !this.isBegun && !this.ownHead?.trailers && !this.needsHooks;
  }

  /** Ends the response with a head from `frameWhole` and the body behind it. `bytes` is free again on return. */
  sendFramed(status: number, bytes: Buffer, start: number, headBytes: number, bodyBytes: number): void {
    const { owner } = this;
    const bodyStart = start + headBytes;
    // A hook may have been switched on since the thread was told how to frame.
    const isUntouched = this.isHandlersAlone;
    this.bareStatus = status;
    if (this.ownHead || !isUntouched || owner.isObserved) {
      this.head.status = status;
      this.head.lines = framedLines(bytes.toString("latin1", start, bodyStart));
    }
    if (isUntouched) {
      this.produced = bodyBytes;
      this.markSent();
      owner.wire.sendFramed(bytes, start, headBytes, bodyBytes);
    } else {
      this.append(Buffer.from(bytes.subarray(bodyStart, bodyStart + bodyBytes)));
      this.end();
    }
  }

  /** Gives the connection up in place of a response, if nothing has been appended and the transport can. */
  handOff(): Duplex | undefined {
    if (this.state !== ResponseState.Open || this.produced > 0 || this.owner.awaitsGuard) return undefined;
    const stream = this.owner.wire.handOff();
    if (!stream) return undefined;
    this.head.status = 101;
    this.markHandedOff();
    return stream;
  }

  /** Appends bytes that are given as a string of one character for each. */
  appendLatin1(text: string): void {
    this.produced += text.length;
    if (this.stream || this.text.length + text.length >= TEXT_BYTES) this.openStream().appendLatin1(text);
    else this.text += text;
  }

  /** The response keeps `bytes`. */
  append(bytes: Uint8Array): void {
    this.produced += bytes.length;
    this.openStream().append(bytes);
  }

  appendFile(slice: Slice): void {
    this.produced += slice.remaining;
    this.openStream().appendFile(slice);
  }

  flush(): void {
    this.openStream().flush();
  }

  end(): void {
    if (this.ended || this.isOver) return;
    this.markEnded();
    if (this.stream || this.needsHooks || !this.trySendWhole()) this.openStream().pump();
  }

  /** Some of the body has gone beyond the reach of `heldBody`. */
  get isPartlySent(): boolean {
    return this.stream?.isPartlySent ?? false;
  }

  /** What is past RECV_RESP_BODY and not yet sent. */
  heldBody(): SpillBuffer | undefined {
    return this.stream?.heldBody();
  }

  pump(): void {
    this.stream?.pump();
  }

  dispose(): void {
    if (!this.isOver) this.markDropped();
    this.stream?.dispose();
  }

  private trySendWhole(): boolean {
    const { head, text } = this;
    const declared = head.contentLength;
    if (!this.hasBody || head.status === 101 || (declared ?? text.length) !== text.length) return false;
    if (declared === undefined) head.lines.push("Content-Length", `${text.length}`);
    this.markSent();
    this.owner.wire.sendWhole(head, text);
    return true;
  }

  private openStream(): ResponseStream {
    this.stream ??= new ResponseStream(this.owner, this, this.text);
    this.text = "";
    return this.stream;
  }
}
