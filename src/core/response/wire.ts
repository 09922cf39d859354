import type { Duplex } from "node:stream";
import type { Log } from "../../api/log.js";
import type { ResponseHead } from "../../session/response-head.js";
import { type ByteSink, isBelowFull } from "../hooks/output-chain.js";
import type { Transport } from "../http/transport.js";

/** What a wire needs of its request. */
interface WireOwner {
  readonly log: Log;
  readonly response: { pump(): void };
  readonly mustEconomize: boolean;
  movedBytes: number;
  recount(): void;
  /** A head with status 101 has gone. */
  onTunnelOpen(): void;
  fail(status: number): void;
}

/** Below this, one write of text costs less than a head and buffers written together. */
const TEXT_BYTES = 8 * 1024;

/**
 * The last step of a response before its transport. Writes gather here and go out together at
 * `commit`, so a response that is complete by its first commit gets an exact Content-Length.
 */
export class Wire implements ByteSink {
  /** Bytes that the socket has not yet taken. */
  queued = 0;
  bodyBytes = 0;
  private wholeBytes = 0;
  private headIsOut = false;
  private endIsOut = false;
  private gathered: Uint8Array[] | undefined;
  private promisedLength: number | undefined;

  constructor(
    private readonly owner: WireOwner,
    private readonly transport: Transport,
  ) {}

  /** The head has gone, so no other response can take this one's place. */
  get started(): boolean {
    return this.headIsOut;
  }

  get ended(): boolean {
    return this.endIsOut;
  }

  get hasRoom(): boolean {
    return isBelowFull(this.queued, this.owner);
  }

  /** A response that was sent whole is not counted as queued, and is in memory until its request closes. */
  get unsentBytes(): number {
    return this.queued + this.wholeBytes;
  }

  write(bytes: Uint8Array): void {
    this.gathered ??= [];
    this.gathered.push(bytes);
    this.queued += bytes.length;
  }

  /** Forgets a response that never started. */
  reset(): void {
    this.gathered = undefined;
    this.queued = 0;
  }

  /** A whole response at once. Each character of `body` stands for one byte. */
  sendWhole(head: ResponseHead, body: string): void {
    if (!this.start(head)) return;
    this.bodyBytes = this.wholeBytes = body.length;
    this.queued = 0;
    this.endIsOut = true;
    this.owner.recount();
    this.transport.sendWhole(head, body);
  }

  /** See `Transport.sendFramed`. */
  sendFramed(bytes: Buffer, start: number, headBytes: number, bodyBytes: number): void {
    this.headIsOut = this.endIsOut = true;
    if (!this.transport.canAnswer) return;
    this.bodyBytes = this.wholeBytes = bodyBytes;
    this.owner.recount();
    this.transport.sendFramed(bytes, start, headBytes, bodyBytes);
  }

  handOff(): Duplex | undefined {
    const stream = this.transport.handOff();
    if (stream) this.headIsOut = true;
    return stream;
  }

  /** Sends the head if it has not gone, and what has gathered. */
  commit(head: ResponseHead, hasBody: boolean, last: boolean): void {
    if (this.ended) return;
    const pieces = this.gathered ?? [];
    this.gathered = undefined;
    const opensTunnel = !this.started && head.status === 101;
    if (!this.started) {
      const isWhole = last && hasBody && !opensTunnel;
      if (isWhole) head.contentLength = this.queued;
      if (isWhole && this.queued < TEXT_BYTES) return this.sendWhole(head, asLatin1(pieces));
      this.promisedLength = hasBody ? head.contentLength : undefined;
      if (!this.start(head)) return;
      this.transport.writeHead(head, hasBody);
    } else if (pieces.length === 0 && !last) {
      return;
    }
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, 0);
    this.bodyBytes += bytes;
    if (!this.keepsPromise(last)) return;
    this.endIsOut = last;
    this.transport.write(pieces, last, () => this.written(bytes));
    if (opensTunnel && !last) this.owner.onTunnelOpen();
  }

  /** Ends the response so that the client can tell that it is incomplete. */
  cut(): void {
    if (this.ended) return;
    this.endIsOut = true;
    this.transport.cut(true);
  }

  /** Drops the connection, or the stream, with whatever is unsent. */
  destroy(): void {
    this.endIsOut = true;
    this.transport.cut(false);
  }

  private written(bytes: number): void {
    this.queued -= bytes;
    this.owner.movedBytes += bytes;
    if (this.hasRoom && !this.ended) this.owner.response.pump();
    this.owner.recount();
  }

  /** A body of another length than its header says would spill into the connection's next response. */
  private keepsPromise(last: boolean): boolean {
    const { promisedLength, bodyBytes } = this;
    if (promisedLength === undefined || bodyBytes === promisedLength || (bodyBytes < promisedLength && !last))
      return true;
    this.owner.log.error(
      "The response body does not have the %d bytes that its Content-Length says. A filter that changes the length needs LSI_FLAG_TRANSFORM",
      promisedLength,
    );
    this.owner.fail(500);
    return false;
  }

  /** Returns whether there is still anybody to answer. */
  private start(head: ResponseHead): boolean {
    this.headIsOut = true;
    this.endIsOut = !this.transport.canAnswer;
    // Framing is the engine's business.
    head.remove("transfer-encoding");
    return !this.ended;
  }
}

function asLatin1(pieces: readonly Uint8Array[]): string {
  const [first] = pieces;
  return (pieces.length === 1 && first instanceof Buffer ? first : Buffer.concat(pieces)).toString("latin1");
}
