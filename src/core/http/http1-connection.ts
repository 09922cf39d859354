import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { RequestHead } from "../../session/request-head.js";
import type { Connection } from "../net/connection.js";
import { afterThisBatch } from "./batch.js";
import { Deadline } from "./deadline.js";
import { onHalfClose } from "./half-close.js";
import { Framing, statusLine } from "./http1-head.js";
import { Http1Message } from "./http1-message.js";
import { type ParseError, type ParserEvents, RequestParser } from "./llhttp.js";

/** At most this many requests of a pipeline are under way, and reading pauses while there are more. */
const PIPELINE_DEPTH = 32;
/** A client that counts on the announced timeout to the last moment still finds the connection open. */
const KEEP_ALIVE_SLACK_MS = 1000;

const STATUS_BY_CODE: Record<string, number> = {
  HPE_HEADER_OVERFLOW: 431,
  HPE_CHUNK_EXTENSIONS_OVERFLOW: 413,
};

/** Speaks HTTP/1 over a connection: begins its requests, keeps their responses in order, and closes it. */
export class Http1Connection implements ParserEvents {
  readonly stream: Duplex;
  readonly socket: Socket;
  /** Requests whose responses are not yet out, oldest first. Only the first may write. */
  readonly queue: Http1Message[] = [];
  readonly keepAliveLines: string;
  readonly parser: RequestParser;
  /** Runs while the queue is empty, for whatever the connection then waits for. */
  private readonly deadline = new Deadline(() => this.timeOut());
  /** How many of the queue have begun. */
  private begun = 0;
  /** The request whose body is being parsed. It may have left the queue. */
  private incoming: Http1Message | undefined;
  /** The request whose body was being parsed when this read began. */
  private carriedOver: Http1Message | undefined;
  /** This read has brought more than a part of a head. */
  private progressed = false;
  private awaitsHead = true;
  private takesRequests = true;
  /** The status to send once the queue is empty, for input that never became a request. */
  private refusal = 0;
  private closing = false;

  constructor(readonly connection: Connection) {
    const { maxHeaderSize, keepAliveTimeout, clientTimeout } = connection.core.config.limits;
    this.stream = connection.stream;
    this.socket = connection.socket;
    this.keepAliveLines = `Connection: keep-alive\r\nKeep-Alive: timeout=${Math.floor(keepAliveTimeout / 1000)}\r\n`;
    this.parser = new RequestParser(this.stream, maxHeaderSize, this);
    this.deadline.set(clientTimeout);
    this.stream.on("error", () => connection.destroy());
    this.stream.on("end", () => onHalfClose(this));
    this.stream.on("close", () => this.deadline.dispose());
  }

  onHead(request: RequestHead, keepAlive: boolean): void {
    if (!this.takesRequests) return;
    const framing = new Framing(request);
    this.progressed = true;
    this.awaitsHead = false;
    this.deadline.clear();
    if (framing.refusal !== 0) return this.refuse(framing.refusal, "its head is not acceptable");
    this.incoming = new Http1Message(this, request, framing, keepAlive);
    this.queue.push(this.incoming);
    this.takesRequests = keepAlive;
  }

  onBody(piece: Uint8Array): void {
    this.incoming?.notePiece(piece);
  }

  onComplete(): void {
    if (this.incoming) this.incoming.complete = true;
    this.incoming = undefined;
    this.progressed = true;
  }

  onParsed(error: ParseError | undefined): void {
    const { carriedOver, progressed } = this;
    this.progressed = false;
    if (error && (this.incoming || this.takesRequests))
      this.refuse(STATUS_BY_CODE[error.code] ?? 400, error.reason ?? error.message);
    this.carriedOver = this.incoming;
    carriedOver?.deliver();
    if (this.queue.length > 0 || this.refusal !== 0) this.advance();
    else if (!this.incoming) this.afterReadWithNoRequest(progressed);
  }

  /** While draining, the last response on a connection tells the client not to send another request. */
  isLastBeforeDrain(message: Http1Message): boolean {
    return this.connection.traffic.draining && this.queue.at(-1) === message;
  }

  updateReading(): void {
    this.parser.setPaused(this.queue.length > PIPELINE_DEPTH || this.incoming?.wantsPause === true);
  }

  /** The last write of the first response in the queue. */
  writeLast(text: string): void {
    const { stream } = this;
    if (stream.writableLength > 0 || this.connection.peer.secure)
      return void stream.write(text, "latin1", this.onResponseOut);
    // A callback would cost a tick for each response, and nearly always the kernel takes all of it at once.
    stream.write(text, "latin1");
    if (stream.writableLength > 0) stream.write("", this.onResponseOut);
    else if (stream.writable) afterThisBatch(this.onResponseOut);
  }

  private readonly onResponseOut = (error?: Error | null): void => {
    if (error || this.connection.stopHooks) return;
    const message = this.queue.shift() as Http1Message;
    this.begun--;
    if (!message.keepAlive) this.close(message.complete && !this.takesRequests && this.refusal === 0);
    else if (this.queue.length > 0) this.queue[0].takeTurn();
    else this.awaitClient();
    message.exchange?.close();
    this.advance();
  };

  private advance(): void {
    const { queue, connection } = this;
    while (this.begun < queue.length && this.mayBegin(queue[this.begun])) {
      const message = queue[this.begun++];
      connection.traffic.begin(connection, message, message.request);
    }
    if (queue.length === 0 && this.refusal !== 0) this.sendRefusal();
    this.updateReading();
  }

  private mayBegin(message: Http1Message): boolean {
    if (this.connection.stopHooks || !this.stream.writable) return false;
    return this.begun === 0 || (this.begun < PIPELINE_DEPTH && message.isSafe && this.queue[0].isSafe);
  }

  private refuse(status: number, why: string): void {
    const { incoming, connection } = this;
    connection.core.log.debug({ ip: connection.peer.ip }, "Refused a request with %d: %s", status, why);
    this.takesRequests = false;
    this.incoming = undefined;
    if (!incoming?.exchange) {
      if (incoming) this.queue.pop();
      this.refusal = status;
      return;
    }
    incoming.closeAfterwards();
    if (!incoming.ended) incoming.exchange.fail(status, false);
    else if (this.queue.length === 0) this.close();
  }

  private sendRefusal(): void {
    if (this.stream.writable)
      this.stream.write(`${statusLine(this.refusal)}Connection: close\r\nContent-Length: 0\r\n\r\n`);
    this.close();
  }

  private afterReadWithNoRequest(progressed: boolean): void {
    if (this.closing) return;
    if (progressed) {
      this.awaitClient();
    } else if (!this.awaitsHead) {
      this.awaitsHead = true;
      this.deadline.set(this.connection.core.config.limits.clientTimeout);
    }
  }

  /** For the rest of a body that its response did not wait for, or else for the next request. */
  private awaitClient(): void {
    const { clientTimeout, keepAliveTimeout } = this.connection.core.config.limits;
    this.deadline.set(this.incoming ? clientTimeout : keepAliveTimeout + KEEP_ALIVE_SLACK_MS);
  }

  /**
   * Closing a socket with unread input resets it, and the client might never see its answer. So only our half
   * is closed, and what still comes is dropped until the client closes too, or `limits.clientTimeout` has passed.
   * @param inputIsOver the client has sent what it said was its last request.
   */
  private close(inputIsOver = false): void {
    this.closing = true;
    this.takesRequests = false;
    this.refusal = this.begun = 0;
    this.incoming = this.carriedOver = undefined;
    const unanswered = this.queue.splice(0);
    if (inputIsOver && unanswered.length === 0) this.connection.closeOnceSent();
    else this.stream.end();
    this.deadline.set(this.connection.core.config.limits.clientTimeout);
    for (const message of unanswered) message.exchange?.close();
    this.updateReading();
  }

  private timeOut(): void {
    if (this.closing || !this.awaitsHead) return this.connection.destroy();
    this.refuse(408, "its head took longer than limits.clientTimeout");
    this.sendRefusal();
    this.connection.closeOnceSent();
  }
}
