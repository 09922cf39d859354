import assert from "node:assert";
import type { Duplex } from "node:stream";
import { fieldLines } from "../../session/header-list.js";
import {
  CLOSE_LINE,
  connectionLines,
  framingOf,
  HeadText,
  statusLine,
} from "../../session/http1-response.js";
import type { RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import { HandedOff } from "./handed-off.js";
import { IncomingBody } from "./incoming-body.js";
import { Asks } from "./request-parser.js";
import type { SocketIo } from "./socket-io.js";
import type { BodySink, Transport, TransportOwner } from "./transport.js";

/** What a message needs of its connection. */
export interface MessageHost {
  readonly io: SocketIo;
  readonly queue: readonly Http1Message[];
  readonly keepAliveMs: number;
  readonly isDraining: boolean;
  /** The callback for a response's last write. */
  readonly onResponseOut: (error?: Error | null) => void;
  updateReading(): void;
  readBodyInto(target: Uint8Array): number;
  /** From now on all input is this body. Returns false if the parser has gone past `message`. */
  startTunnel(message: Http1Message, body: IncomingBody): boolean;
  cut(gently: boolean): void;
}

/** How far the response is, and how its body's end will show. */
export enum Output {
  Unstarted,
  /** By its length, or because it has no body. */
  Counted,
  Chunked,
  /** Only by the connection's close. */
  Unframed,
  Ended,
}

/** One request and its response on an HTTP/1 connection. */
export class Http1Message implements Transport {
  /** Nothing until the request has begun. */
  owner: TransportOwner | undefined;
  body: IncomingBody | undefined;
  output = Output.Unstarted;
  /** The client has said that it will send no other. */
  readonly isClientsLast: boolean;
  private head: ResponseHead | undefined;
  private unsentHead = "";
  /** Writes that wait for its turn. */
  private deferred: (() => void)[] | undefined;

  constructor(
    private readonly host: MessageHost,
    readonly request: RequestHead,
    readonly bodyLength: number | undefined,
    /** `Asks`, less what has been granted or refused since. */
    private asks: number,
  ) {
    this.isClientsLast = !this.keepAlive;
    if (bodyLength === 0) {
      this.asks &= ~Asks.Continue;
    } else {
      this.body = new IncomingBody();
      this.asks &= ~Asks.Upgrade;
    }
  }

  get isBodyConsumed(): boolean {
    return false;
  }

  get isMultiplexed(): boolean {
    return false;
  }

  get canAnswer(): boolean {
    return true;
  }

  get awaitsItsTurn(): boolean {
    return this.host.queue[0] !== this;
  }

  get keepAlive(): boolean {
    return (this.asks & Asks.KeepAlive) !== 0;
  }

  get canUpgrade(): boolean {
    return (this.asks & Asks.Upgrade) !== 0;
  }

  /** Only such requests of a pipeline may run side by side. */
  get isSafe(): boolean {
    const { method } = this.request;
    return (method === "GET" || method === "HEAD") && !this.canUpgrade;
  }

  get trailers(): readonly string[] | undefined {
    return this.body?.trailers;
  }

  get takesTrailers(): boolean {
    if (this.output !== Output.Unstarted) return this.output === Output.Chunked;
    return this.request.httpVersion === "1.1";
  }

  get framing(): number {
    if (this.canUpgrade) return 0;
    return framingOf(this.keepAlive, this.request.method === "HEAD", this.host.keepAliveMs);
  }

  attach(owner: TransportOwner): void {
    this.owner = owner;
  }

  readBody(sink: BodySink): void {
    if (this.asks & Asks.Continue && this.output === Output.Unstarted) this.sendInterim(100, "");
    this.asks &= ~Asks.Continue;
    if (this.body) this.body.sendTo(sink);
    else sink.receiveEnd();
    this.host.updateReading();
  }

  readBodyInto(target: Uint8Array): number {
    const { body } = this;
    return body?.socketHasMore && body.isCaughtUp && !body.complete ? this.host.readBodyInto(target) : 0;
  }

  setBodyPaused(paused: boolean): void {
    if (this.body) this.body.paused = paused;
    this.host.updateReading();
  }

  closeAfterwards(): void {
    this.asks &= ~Asks.KeepAlive;
  }

  sendEarlyHints(lines: readonly string[]): boolean {
    // RFC 9110 15.2: an HTTP/1.0 client gets no interim response.
    if (this.output !== Output.Unstarted || this.request.httpVersion !== "1.1") return false;
    this.sendInterim(103, fieldLines(lines));
    return true;
  }

  handOff(): Duplex | undefined {
    if (this.output !== Output.Unstarted || this.host.io.hasSentAhead || !this.startTunnel())
      return undefined;
    return new HandedOff(this, this.host.io.stream);
  }

  sendFramed(bytes: Buffer, start: number, headBytes: number, bodyBytes: number): void {
    const { host } = this;
    this.decideKeepAlive();
    if (this.keepAlive && !this.awaitsItsTurn) {
      this.end();
      return host.io.writeLent(bytes, start, headBytes + bodyBytes, host.onResponseOut);
    }
    const text = bytes.toString("latin1", start, start + headBytes + bodyBytes);
    // The connection may have come to its last response since the head was framed.
    const ownLines = text.lastIndexOf("\nConnection: ", headBytes - "\nConnection: ".length) + 1;
    this.writeLast(
      this.keepAlive ? text : `${text.slice(0, ownLines)}${CLOSE_LINE}\r\n${text.slice(headBytes)}`,
    );
  }

  sendWhole(head: ResponseHead, body: string): void {
    const text = this.start(head, true);
    if (this.output !== Output.Chunked) this.writeLast(text + body);
    else this.writeLast(`${text}${body && `${body.length.toString(16)}\r\n${body}\r\n`}${this.lastChunk()}`);
  }

  writeHead(head: ResponseHead, hasBody: boolean): void {
    this.unsentHead = this.start(head, hasBody);
  }

  write(pieces: readonly Uint8Array[], last: boolean, written: () => void): void {
    const isChunked = this.output === Output.Chunked;
    const size = isChunked ? pieces.reduce((sum, piece) => sum + piece.length, 0) : 0;
    const before = size > 0 ? `${this.unsentHead}${size.toString(16)}\r\n` : this.unsentHead;
    const after = (size > 0 ? "\r\n" : "") + (last && isChunked ? this.lastChunk() : "");
    this.unsentHead = "";
    if (last) this.end();
    this.inTurn(() => {
      const { io, onResponseOut } = this.host;
      io.stream.cork();
      if (before !== "") io.writeText(before);
      io.writePieces(pieces, written);
      if (last || after !== "") io.writeText(after, last ? onResponseOut : undefined);
      io.stream.uncork();
    });
  }

  cut(gently: boolean): void {
    const showsAsCut = this.output !== Output.Unframed;
    this.inTurn(() => this.host.cut(gently && showsAsCut));
  }

  /** For `watchHalfClosed`. Every head begins with H, and a chunk's size may begin with a zero. */
  probe(): void {
    if (this.output === Output.Unstarted) this.host.io.sendAhead("H");
    else if (this.output === Output.Chunked) this.host.io.writeText("0");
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

  private sendInterim(status: number, lines: string): void {
    this.inTurn(() => this.host.io.writeText(`${statusLine(status)}${lines}\r\n`));
  }

  private writeLast(text: string): void {
    const { io, onResponseOut } = this.host;
    this.end();
    if (this.awaitsItsTurn) this.inTurn(() => io.writeText(text, onResponseOut));
    else io.writeText(text, onResponseOut);
  }

  private lastChunk(): string {
    return `0\r\n${fieldLines(this.head?.trailers ?? [])}\r\n`;
  }

  private end(): void {
    assert(this.output !== Output.Ended, "A response ends once");
    this.output = Output.Ended;
    if (!this.body) return;
    this.body.drop();
    this.host.updateReading();
  }

  private startTunnel(): boolean {
    const body = new IncomingBody();
    if (this.awaitsItsTurn || !this.host.startTunnel(this, body)) return false;
    this.body = body;
    this.output = Output.Unframed;
    this.asks = 0;
    return true;
  }

  private decideKeepAlive(): void {
    const { host } = this;
    // There is no telling whether a client that was never told to go on will send its body.
    const bodyInDoubt = (this.asks & Asks.Continue) !== 0 && !this.body?.complete;
    if (bodyInDoubt || (host.isDraining && host.queue.at(-1) === this)) this.closeAfterwards();
  }

  /** Chooses how the body is framed, and returns the head. */
  private start(head: ResponseHead, hasBody: boolean): string {
    assert(this.output === Output.Unstarted, "A response has one head");
    let start = new HeadText(head, head.status === 101 ? "content-length" : "");
    if (head.status === 101) {
      const isUpgraded = this.canUpgrade && this.startTunnel();
      assert(isUpgraded, "Only a request that asked for it is upgraded");
      return `${start.text}Connection: ${start.connection ?? "Upgrade"}\r\n\r\n`;
    }
    const mayChunk = hasBody && this.request.httpVersion === "1.1";
    const hasTrailers = mayChunk && (start.announcesTrailers || head.trailers !== undefined);
    if (hasTrailers) start = new HeadText(head, "content-length");
    else if (start.announcesTrailers) start = new HeadText(head, "trailer");
    if (!hasBody || start.declaredLength !== undefined) this.output = Output.Counted;
    else this.output = mayChunk ? Output.Chunked : Output.Unframed;
    this.head = head;

    if (start.saysClose || this.output === Output.Unframed) this.closeAfterwards();
    this.decideKeepAlive();
    const connection =
      this.keepAlive && start.connection !== undefined
        ? `Connection: ${start.connection}\r\n`
        : connectionLines(framingOf(this.keepAlive, false, this.host.keepAliveMs));
    const ending = this.output === Output.Chunked ? "Transfer-Encoding: chunked\r\n\r\n" : "\r\n";
    return start.text + start.dateLine + connection + ending;
  }
}
