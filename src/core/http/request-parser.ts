import { parseFields } from "../../session/header-list.js";
import { borrowPiece } from "../../session/piece-pool.js";
import { RequestHead } from "../../session/request-head.js";
import { adoptTarget } from "./authority.js";
import { ByteStash } from "./byte-stash.js";
import { ChunkDecoder } from "./chunk-decoder.js";
import { HeadScanner } from "./head-scanner.js";
import { CR, LF, Refusal } from "./syntax.js";

export interface HeadLimits {
  readonly maxHeaderSize: number;
  readonly maxHeadersCount: number;
}

/** What a request asks of its connection, as bits. */
export enum Asks {
  KeepAlive = 1,
  Continue = 2,
  Upgrade = 4,
}

/** Called from within `parse`. None is given a view of the input, which may be a buffer that all connections share. */
export interface ParserEvents {
  /** @param bodyLength nothing for a chunked body. */
  onHead(request: RequestHead, bodyLength: number | undefined, asks: number): void;
  onBody(piece: Uint8Array): void;
  onEnd(trailers: string[] | undefined): void;
}

enum State {
  /** Between requests, where empty lines are skipped (RFC 9112 2.2). */
  Idle,
  IdleAfterCr,
  Head,
  Body,
  Chunks,
  Trailers,
}

/**
 * Parses the HTTP/1 requests of one connection, strictly by RFC 9112. The result does not depend on how the input is
 * cut up, and no byte is looked at more than three times.
 */
export class RequestParser {
  /** How much of a body of declared length is to come. */
  remaining = 0;
  private state = State.Idle;
  private readonly scanner: HeadScanner;
  /** The start of a head, or of trailers, that one read did not complete. */
  private readonly partial = new ByteStash();
  /** Empty lines before a head count toward its size. */
  private skippedBytes = 0;
  private chunks: ChunkDecoder | undefined;

  constructor(
    private readonly limits: HeadLimits,
    private readonly events: ParserEvents,
  ) {
    this.scanner = new HeadScanner(limits.maxHeadersCount);
  }

  get isInHead(): boolean {
    return this.state === State.Head;
  }

  /**
   * Parses up to `end`, or to the end of a request if that comes first, and returns where it stopped.
   * Throws a `Refusal`, and must not be called again after that.
   */
  parse(bytes: Buffer, start: number, end: number): number {
    let at = this.state <= State.IdleAfterCr ? this.skipEmptyLines(bytes, start, end) : start;
    if (at < end && this.state === State.Head) at = this.readLines(bytes, at, end);
    if (at < end && this.state === State.Body) at = this.readBody(bytes, at, end);
    if (at < end && this.state === State.Chunks) at = this.readChunks(bytes, at, end);
    if (at < end && this.state === State.Trailers) at = this.readLines(bytes, at, end);
    return at;
  }

  /** From here on the input is not HTTP, and all of it goes to `onBody`. */
  startTunnel(): void {
    this.state = State.Body;
    this.remaining = Infinity;
  }

  private skipEmptyLines(bytes: Buffer, start: number, end: number): number {
    for (let at = start; at < end; at++) {
      const byte = bytes[at];
      if (this.state === State.IdleAfterCr && byte !== LF)
        throw new Refusal("it has a carriage return with no line feed");
      if (byte !== CR && byte !== LF) {
        this.state = State.Head;
        this.scanner.begin(false);
        return at;
      }
      this.state = byte === CR ? State.IdleAfterCr : State.Idle;
      if (++this.skippedBytes >= this.limits.maxHeaderSize) throw Refusal.tooLarge();
    }
    return end;
  }

  private readLines(bytes: Buffer, start: number, end: number): number {
    const { partial, scanner } = this;
    const held = partial.size;
    const room = this.limits.maxHeaderSize - this.skippedBytes - held;
    const stop = end - start < room ? end : start + room;
    const isFull = stop - start === room;
    if (held === 0) {
      const length = scanner.scan(bytes, start, stop);
      if (length > 0) return this.endLines(bytes.toString("latin1", start, start + length), start + length);
    }
    partial.append(bytes, start, stop);
    // The scanner starts an incomplete line afresh, so it is not called again until that line can have ended.
    if (held > 0 && (isFull || partial.bytes.subarray(held, partial.size).includes(LF))) {
      const length = scanner.scan(partial.bytes, 0, partial.size);
      if (length > 0) {
        const text = partial.bytes.toString("latin1", 0, length);
        partial.clear();
        return this.endLines(text, start + length - held);
      }
    }
    if (isFull) throw Refusal.tooLarge();
    return end;
  }

  private endLines(text: string, next: number): number {
    this.skippedBytes = 0;
    if (this.state === State.Head) this.endHead(text);
    else this.endRequest(text.length > 2 ? parseFields(text) : undefined);
    return next;
  }

  private endHead(text: string): void {
    const { method, targetEnd, isHttp11, fields } = this.scanner;
    fields.check(isHttp11);
    if (method === "CONNECT") throw new Refusal("CONNECT is not supported", 501);
    const target = text.slice(method.length + 1, targetEnd);
    const request = new RequestHead(method, target, isHttp11 ? "1.1" : "1.0", text);
    if (!adoptTarget(request)) throw new Refusal("its target is neither a path nor an http URL");

    let asks = !fields.saysClose && (isHttp11 || fields.saysKeepAlive) ? Asks.KeepAlive : 0;
    if (isHttp11 && fields.expectsContinue) asks |= Asks.Continue;
    if (isHttp11 && fields.saysUpgrade && fields.namesProtocol) asks |= Asks.Upgrade;
    const length = Math.max(fields.contentLength, 0);
    this.events.onHead(request, fields.isChunked ? undefined : length, asks);
    if (fields.isChunked) {
      this.state = State.Chunks;
      this.chunks = new ChunkDecoder();
    } else if (length > 0) {
      this.state = State.Body;
      this.remaining = length;
    } else {
      this.endRequest(undefined);
    }
  }

  private readBody(bytes: Buffer, start: number, end: number): number {
    const count = Math.min(end - start, this.remaining);
    // Not from Node's pool, through which a module could reach other requests' bytes.
    const piece = borrowPiece(count);
    bytes.copy(piece, 0, start, start + count);
    this.remaining -= count;
    this.events.onBody(piece);
    if (this.remaining === 0) this.endRequest(undefined);
    return start + count;
  }

  private readChunks(bytes: Buffer, start: number, end: number): number {
    const chunks = this.chunks as ChunkDecoder;
    const at = chunks.decode(bytes, start, end);
    const piece = chunks.takeData(bytes);
    if (piece) this.events.onBody(piece);
    if (chunks.done) {
      this.chunks = undefined;
      this.state = State.Trailers;
      this.scanner.begin(true);
    }
    return at;
  }

  private endRequest(trailers: string[] | undefined): void {
    this.state = State.Idle;
    this.events.onEnd(trailers);
  }
}
