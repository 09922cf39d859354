import { framingOf } from "../../session/http1-response.js";
import type { RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import type { Http1Connection } from "./http1-connection.js";
import { type Framing, HeadText } from "./http1-head.js";
import { reset } from "./linger.js";
import type { BodySink, Transport, TransportOwner } from "./transport.js";

/** Reading pauses while this much of a body waits for its request to be let in. */
const UNCLAIMED_BYTES = 64 * 1024;
/** Node reads this much at a time, so a piece of this size suggests that the socket has more. */
const FULL_READ_BYTES = 64 * 1024;
const LAST_CHUNK = "0\r\n\r\n";

/** One request and its response on an HTTP/1 connection. */
export class Http1Message implements Transport {
  readonly bodyLength: number | undefined;
  readonly isBodyConsumed = false;
  readonly isMultiplexed = false;
  readonly canAnswer = true;
  readonly canUpgrade = false;
  readonly trailers = undefined;
  /** Nothing until the request has begun. */
  exchange: TransportOwner | undefined;
  /** All of the request has been parsed. */
  complete = false;
  /** The response has had its last write. What still comes of the request is dropped. */
  ended = false;
  private awaitsContinue: boolean;
  private sink: BodySink | undefined;
  private pieces: Uint8Array[] | undefined;
  private unclaimedBytes = 0;
  private parsedBytes = 0;
  private socketHasMore = false;
  private paused = false;
  private unsentHead = "";
  private isChunked = false;
  /** Only the connection's close marks the body's end. */
  isUnframed = false;
  /** Writes that wait for its turn. */
  private deferred: (() => void)[] | undefined;

  constructor(
    private readonly http1: Http1Connection,
    readonly request: RequestHead,
    framing: Framing,
    public keepAlive: boolean,
  ) {
    this.bodyLength = framing.bodyLength;
    this.awaitsContinue = framing.awaitsContinue && framing.bodyLength !== 0;
  }

  get awaitsItsTurn(): boolean {
    return this.http1.queue[0] !== this;
  }

  /** Only such requests of a pipeline may run side by side. */
  get isSafe(): boolean {
    const { method } = this.request;
    return method === "GET" || method === "HEAD";
  }

  get wantsPause(): boolean {
    return !this.ended && (this.paused || this.unclaimedBytes >= UNCLAIMED_BYTES);
  }

  attach(exchange: TransportOwner): void {
    this.exchange = exchange;
  }

  /** From within the parser. */
  notePiece(piece: Uint8Array): void {
    if (this.ended) return;
    this.parsedBytes += piece.length;
    this.socketHasMore = piece.length === FULL_READ_BYTES;
    if (this.pieces) this.pieces.push(piece);
    else this.pieces = [piece];
    this.unclaimedBytes += piece.length;
  }

  deliver(): void {
    const { sink, pieces } = this;
    if (!sink) return;
    this.pieces = undefined;
    for (const piece of pieces ?? []) {
      this.unclaimedBytes -= piece.length;
      sink.receive(piece);
    }
    if (!this.complete) return;
    this.sink = undefined;
    sink.receiveEnd();
  }

  readBody(sink: BodySink): void {
    if (this.awaitsContinue) this.inTurn(() => this.http1.stream.write("HTTP/1.1 100 Continue\r\n\r\n"));
    this.awaitsContinue = false;
    this.sink = sink;
    this.deliver();
    this.http1.updateReading();
  }

  readBodyInto(target: Uint8Array): number {
    // The last byte comes the usual way, and brings the body's end with it.
    const remaining = (this.bodyLength ?? 0) - this.parsedBytes;
    const wanted = Math.min(target.length, remaining - 1);
    if (!this.socketHasMore || !this.sink || this.unclaimedBytes > 0 || wanted <= 0) return 0;
    const count = this.http1.parser.readBodyInto(target.subarray(0, wanted), remaining);
    this.parsedBytes += count;
    this.socketHasMore = count === wanted;
    return count;
  }

  setBodyPaused(paused: boolean): void {
    this.paused = paused;
    this.http1.updateReading();
  }

  closeAfterwards(): void {
    this.keepAlive = false;
  }

  sendEarlyHints(): boolean {
    return false;
  }

  handOff(): undefined {
    return undefined;
  }

  get framing(): number {
    if (this.awaitsContinue || this.http1.isLastBeforeDrain(this)) return 0;
    const { keepAliveTimeout } = this.http1.connection.core.config.limits;
    return framingOf(this.keepAlive, this.request.method === "HEAD", keepAliveTimeout);
  }

  sendFramed(bytes: Buffer, start: number, headBytes: number, bodyBytes: number): void {
    let text = bytes.toString("latin1", start, start + headBytes + bodyBytes);
    if (this.http1.isLastBeforeDrain(this)) {
      this.keepAlive = false;
      text = text.replace(/Connection: keep-alive\r\n.*\r\n/, "Connection: close\r\n");
    }
    this.end();
    this.inTurn(() => this.http1.writeLast(text));
  }

  sendWhole(head: ResponseHead, body: string): void {
    const text = this.headText(head, true) + body;
    this.end();
    if (this.awaitsItsTurn) this.inTurn(() => this.http1.writeLast(text));
    else this.http1.writeLast(text);
  }

  writeHead(head: ResponseHead, hasBody: boolean): void {
    this.unsentHead = this.headText(head, hasBody);
  }

  write(pieces: readonly Uint8Array[], last: boolean, written: () => void): void {
    const size = this.isChunked ? pieces.reduce((sum, piece) => sum + piece.length, 0) : 0;
    const before = size > 0 ? `${this.unsentHead}${size.toString(16)}\r\n` : this.unsentHead;
    const after = (size > 0 ? "\r\n" : "") + (last && this.isChunked ? LAST_CHUNK : "");
    this.unsentHead = "";
    if (last) this.end();
    this.inTurn(() => {
      const { stream } = this.http1;
      stream.cork();
      if (before !== "") stream.write(before, "latin1");
      for (const piece of pieces) stream.write(piece, piece === pieces.at(-1) ? written : undefined);
      if (last) this.http1.writeLast(after);
      else if (after !== "") stream.write(after, "latin1");
      stream.uncork();
    });
  }

  cut(gently: boolean): void {
    this.inTurn(() => {
      if (gently && !this.isUnframed) this.http1.connection.closeOnceSent();
      else reset(this.http1.socket);
    });
  }

  takeTurn(): void {
    const { deferred } = this;
    this.deferred = undefined;
    if (deferred) for (const action of deferred) action();
  }

  private inTurn(action: () => void): void {
    if (!this.awaitsItsTurn) return action();
    this.deferred ??= [];
    this.deferred.push(action);
  }

  private end(): void {
    this.ended = true;
    this.sink = this.pieces = undefined;
    // The client may not read before it has sent everything.
    if (!this.complete) this.http1.updateReading();
  }

  private headText({ status, lines }: ResponseHead, hasBody: boolean): string {
    const { text, hasLength, saysClose, connection } = new HeadText(status, lines);
    const needsFraming = hasBody && !hasLength;
    this.isChunked = needsFraming && this.request.httpVersion === "1.1";
    this.isUnframed = needsFraming && !this.isChunked;
    // There is no telling whether a client that was never told to go on will send its body.
    const bodyInDoubt = this.awaitsContinue && !this.complete;
    if (saysClose || this.isUnframed || bodyInDoubt || this.http1.isLastBeforeDrain(this))
      this.keepAlive = false;
    let ending = this.http1.keepAliveLines;
    if (!this.keepAlive) ending = "Connection: close\r\n";
    else if (connection !== undefined) ending = `Connection: ${connection}\r\n`;
    return text + ending + (this.isChunked ? "Transfer-Encoding: chunked\r\n\r\n" : "\r\n");
  }
}
