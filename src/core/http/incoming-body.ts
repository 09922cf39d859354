import { ByteQueue } from "../../session/byte-queue.js";
import { READ_BYTES } from "./lent-reads.js";
import type { BodySink } from "./transport.js";

/** Reading pauses while this much of a body waits for its request to be let in. */
const UNCLAIMED_BYTES = 64 * 1024;

/** An HTTP/1 request's body between the parser and its sink. The parser only adds; `deliver` passes it on. */
export class IncomingBody {
  /** All of it has been parsed. */
  complete = false;
  trailers: string[] | undefined;
  paused = false;
  /** The last read filled its buffer, which suggests that the socket has more. */
  socketHasMore = false;
  private sink: BodySink | undefined;
  private readonly unclaimed = new ByteQueue();
  private isDropped = false;

  get wantsPause(): boolean {
    return !this.isDropped && (this.paused || this.unclaimed.size >= UNCLAIMED_BYTES);
  }

  /** Its sink has had all that was parsed, so more could be read past the parser. */
  get isCaughtUp(): boolean {
    return this.sink !== undefined && this.unclaimed.size === 0;
  }

  add(piece: Uint8Array): void {
    if (this.isDropped) return;
    this.socketHasMore = piece.length === READ_BYTES;
    this.unclaimed.pushJoining(piece);
  }

  sendTo(sink: BodySink): void {
    if (this.isDropped) return;
    this.sink = sink;
    this.deliver();
  }

  deliver(): void {
    const { sink, unclaimed } = this;
    if (!sink) return;
    for (let piece = unclaimed.take(); piece; piece = unclaimed.take()) sink.receive(piece);
    // A sink that has ended the response has not had it all.
    if (!this.complete || this.isDropped) return;
    this.sink = undefined;
    sink.receiveEnd();
  }

  /** Nobody wants the rest. It is still read, since a client may not read before it has sent everything. */
  drop(): void {
    this.isDropped = true;
    this.sink = undefined;
    this.unclaimed.clear();
  }
}
