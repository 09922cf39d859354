import assert from "node:assert";
import { CLOSE_LINE, statusLine } from "../../session/http1-response.js";
import type { RequestHead } from "../../session/request-head.js";
import { afterThisBatch } from "./batch.js";
import { ByteStash } from "./byte-stash.js";
import { Deadline } from "./deadline.js";
import { isJustAfter, type Moment, thisMoment, watchHalfClosed } from "./half-close.js";
import { Http1Message, type MessageHost, Output } from "./http1-message.js";
import type { IncomingBody } from "./incoming-body.js";
import { READ_BYTES } from "./lent-reads.js";
import { reset } from "./linger.js";
import { type ParserEvents, RequestParser } from "./request-parser.js";
import { type Reader, SocketIo } from "./socket-io.js";
import { Refusal } from "./syntax.js";
import type { ConnectionHost } from "./transport.js";

/** At most this many requests of a pipeline are parsed and unanswered. */
const PIPELINE_DEPTH = 32;
/** A client that counts on the announced timeout to the last moment still finds the connection open. */
const KEEP_ALIVE_SLACK_MS = 1000;
/** How long the response to a client that has stopped sending may stand still, unless `clientTimeout` is less. */
const HALF_CLOSED_PATIENCE_MS = 10_000;

/** A connection only moves down this list, and may skip steps. */
enum State {
  Open,
  /** The input is not HTTP any more, and is the body of the one request in the queue. */
  Tunnel,
  /** The input has turned bad, and is dropped. The queue is still answered. */
  Refusing,
  /** Our half is closed. Input is dropped until the client closes too, since unread input would cause a reset. */
  Closing,
}

/** What the deadline is running for. */
enum Wait {
  Nothing,
  Head,
  /** The rest of a body that its response did not wait for. */
  Body,
  NextRequest,
}

/** Speaks HTTP/1 over a connection: begins its requests, keeps their responses in order, and closes it. */
export class Http1Connection implements Reader, ParserEvents, MessageHost {
  readonly io: SocketIo;
  /** Requests whose responses are not yet out, oldest first. Only the first may write. */
  readonly queue: Http1Message[] = [];
  private state = State.Open;
  private readonly parser: RequestParser;
  /** Input that has to wait for responses to go out. */
  private readonly unparsed = new ByteStash();
  private readonly deadline = new Deadline(() => this.timeOut());
  private waitsFor = Wait.Nothing;
  /** How many of the queue have begun. */
  private begun = 0;
  /** The body that is being parsed. Its request is the last of the queue, or has left it. */
  private incoming: IncomingBody | undefined;
  /** The status to send once the queue is empty, for input that never became a request. */
  private refusal = 0;
  private inputEnded = false;
  private lastRead: Moment | undefined;

  constructor(private readonly host: ConnectionHost) {
    const { stream } = host;
    this.parser = new RequestParser(host.limits, this);
    this.io = new SocketIo(stream, this);
    this.wait(Wait.Head);
    stream.on("error", () => host.destroy());
    stream.on("end", () => this.onInputEnd());
    stream.on("close", () => this.deadline.dispose());
  }

  get keepAliveMs(): number {
    return this.host.limits.keepAliveTimeout;
  }

  get isDraining(): boolean {
    return this.host.isDraining;
  }

  /** How long it has had no response to give. Infinite once it is closing. */
  get idleMs(): number {
    if (this.state === State.Closing) return Infinity;
    return this.waitsFor === Wait.Nothing ? 0 : this.deadline.elapsed;
  }

  onBytes(bytes: Buffer, length: number): void {
    this.lastRead = thisMoment();
    const used = this.unparsed.size === 0 ? this.parse(bytes, length) : 0;
    if (used < length && this.state < State.Refusing) this.unparsed.append(bytes, used, length);
    this.settle();
  }

  onHead(request: RequestHead, bodyLength: number | undefined, asks: number): void {
    const message = new Http1Message(this, request, bodyLength, asks);
    // A client that never lets its pipeline run empty must be told too.
    if (this.isDraining) message.closeAfterwards();
    this.queue.push(message);
    this.incoming = message.body;
    this.wait(Wait.Nothing);
  }

  onBody(piece: Uint8Array): void {
    this.incoming?.add(piece);
  }

  onEnd(trailers: string[] | undefined): void {
    const { incoming } = this;
    if (!incoming) return;
    incoming.complete = true;
    incoming.trailers = trailers;
    this.incoming = undefined;
  }

  updateReading(): void {
    this.io.setPaused(this.unparsed.size >= READ_BYTES || this.incoming?.wantsPause === true);
  }

  readBodyInto(target: Uint8Array): number {
    const { parser, incoming } = this;
    // The last byte comes the usual way, and brings the body's end with it.
    const wanted = Math.min(target.length, parser.remaining - 1);
    if (!incoming || wanted <= 0 || this.unparsed.size > 0) return 0;
    const count = this.io.readInto(target.subarray(0, wanted));
    parser.remaining -= count;
    incoming.socketHasMore = count === wanted;
    return count;
  }

  startTunnel(message: Http1Message, body: IncomingBody): boolean {
    const isAtItsEnd = this.queue.at(-1) === message && !this.incoming && !this.parser.isInHead;
    if (this.state !== State.Open || !isAtItsEnd) return false;
    this.moveTo(State.Tunnel);
    this.incoming = body;
    this.parser.startTunnel();
    afterThisBatch(() => this.resume());
    return true;
  }

  cut(gently: boolean): void {
    if (gently) this.host.closeOnceSent();
    else reset(this.host.socket);
  }

  readonly onResponseOut = (error?: Error | null): void => {
    if (error || this.host.socket.destroyed) return;
    const message = this.queue.shift();
    assert(message?.output === Output.Ended && this.begun > 0, "Responses go out in order");
    this.begun--;
    if (!message.keepAlive) this.close(message);
    else this.queue[0]?.takeTurn();
    message.owner?.close();
    this.resume();
  };

  private moveTo(state: State): void {
    assert(state >= this.state, "A connection never goes back");
    this.state = state;
    if (state < State.Refusing) return;
    this.incoming = undefined;
    this.unparsed.clear();
  }

  /** What follows a last request, or one that may be upgraded, is not parsed before that has its answer. */
  private get takesInput(): boolean {
    const { queue } = this;
    if (this.state >= State.Refusing) return false;
    if (this.incoming || queue.length === 0) return true;
    const last = queue[queue.length - 1];
    return queue.length < PIPELINE_DEPTH && last.keepAlive && !last.canUpgrade;
  }

  /** Returns how much it used. Modules run between the parser's calls, never beneath them. */
  private parse(bytes: Buffer, length: number): number {
    let at = 0;
    while (at < length && this.takesInput) {
      const carriedOver = this.incoming;
      try {
        at = this.parser.parse(bytes, at, length);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        this.refuse(error);
      }
      carriedOver?.deliver();
      this.beginRequests();
    }
    return at;
  }

  private resume(): void {
    const { unparsed } = this;
    this.beginRequests();
    if (unparsed.size > 0) {
      const used = this.parse(unparsed.bytes, unparsed.size);
      if (this.state < State.Refusing) unparsed.dropFirst(used);
    }
    this.settle();
  }

  private beginRequests(): void {
    const { queue, host } = this;
    while (this.begun < queue.length && !host.socket.destroyed) {
      const message = queue[this.begun];
      // A client that is not reading gets no further responses made for it.
      if (this.begun > 0 && (!message.isSafe || !queue[0].isSafe || host.stream.writableNeedDrain)) return;
      this.begun++;
      host.begin(message, message.request, 0);
    }
  }

  /** Brings the deadline, the reading and the closing in line with what has happened. */
  private settle(): void {
    if (this.inputEnded && this.incoming && this.unparsed.size === 0) this.endBodyEarly();
    if (this.queue.length === 0 && this.state !== State.Closing) {
      if (this.state === State.Refusing || this.inputEnded) this.close();
      else if (this.incoming) this.wait(Wait.Body);
      else if (this.waitsFor !== Wait.Head) this.wait(this.parser.isInHead ? Wait.Head : Wait.NextRequest);
    }
    this.updateReading();
  }

  private wait(what: Wait): void {
    if (what === this.waitsFor) return;
    this.waitsFor = what;
    if (what === Wait.Nothing) this.deadline.clear();
    else if (what === Wait.NextRequest) this.deadline.set(this.keepAliveMs + KEEP_ALIVE_SLACK_MS);
    else this.deadline.set(this.host.limits.clientTimeout);
  }

  private refuse(refusal: Refusal): void {
    const { incoming, queue } = this;
    const { status } = refusal;
    this.host.noteRefusal(refusal);
    this.moveTo(State.Refusing);
    const message = incoming && queue.at(-1);
    if (!incoming || this.begun < queue.length) {
      if (message) queue.pop();
      this.refusal = status;
      return;
    }
    message?.closeAfterwards();
    if (message && message.output !== Output.Ended) message.owner?.fail(status, false);
  }

  private onInputEnd(): void {
    const { host, queue } = this;
    this.inputEnded = true;
    this.settle();
    if (queue.length === 0 || this.state === State.Tunnel || host.socket.destroyed) return;
    const client = {
      socket: host.socket,
      progress: () => host.socket.bytesWritten + this.io.directBytes,
      probe: () => queue[0]?.probe(),
      giveUp: () => (queue[0]?.output === Output.Unframed ? this.cut(false) : host.destroy()),
    };
    const patience = Math.min(HALF_CLOSED_PATIENCE_MS, host.limits.clientTimeout);
    watchHalfClosed(client, patience, !this.lastRead || !isJustAfter(this.lastRead));
  }

  /** The input has ended within a body. That is how a tunnel's ends; any other is cut, and its client gone. */
  private endBodyEarly(): void {
    const { incoming, queue } = this;
    if (this.state === State.Tunnel) {
      this.onEnd(undefined);
      incoming?.deliver();
    } else if (queue.length === 1 && queue[0].output !== Output.Ended) {
      this.moveTo(State.Refusing);
      if (queue[0].output === Output.Unframed) this.cut(false);
      else this.host.destroy();
    } else {
      this.refuse(new Refusal("its body was cut short"));
    }
  }

  /** @param last the request whose response has said that the connection closes. */
  private close(last?: Http1Message): void {
    const { host, refusal, queue } = this;
    const isAllRead = this.state === State.Open && !this.incoming && this.unparsed.size === 0;
    if (refusal !== 0 && !last)
      this.io.writeText(`${statusLine(refusal)}${CLOSE_LINE}Content-Length: 0\r\n\r\n`);
    this.moveTo(State.Closing);
    this.begun = 0;
    if (isAllRead && last?.isClientsLast) host.closeOnceSent();
    else host.stream.end();
    this.deadline.set(host.limits.clientTimeout);
    for (const message of queue.splice(0)) message.owner?.close();
  }

  private timeOut(): void {
    if (this.state === State.Closing || this.waitsFor !== Wait.Head) return this.host.destroy();
    this.refuse(new Refusal("its head took longer than limits.clientTimeout", 408, "clientTimeout"));
    this.close();
    this.host.closeOnceSent();
  }
}
