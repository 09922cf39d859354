import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import type { HeadLimits } from "./request-parser.js";
import type { Refusal } from "./syntax.js";

export interface HttpLimits extends HeadLimits {
  readonly clientTimeout: number;
  readonly keepAliveTimeout: number;
}

/** What HTTP/1 and HTTP/2 need of the connection that they are spoken over. */
export interface ConnectionHost {
  readonly socket: Socket;
  /** The socket, or L4 filters around it. */
  readonly stream: Duplex;
  readonly limits: HttpLimits;
  /** The server is closing, so clients are to take their next request elsewhere. */
  readonly isDraining: boolean;
  /** @param refusal the status for a request whose head is not acceptable, or 0. */
  begin(transport: Transport, request: RequestHead, refusal: number): void;
  noteRefusal(refusal: Refusal): void;
  closeOnceSent(): void;
  closeWhenIdle(): void;
  destroy(): void;
}

export interface BodySink {
  /** The sink keeps the piece. */
  receive(piece: Uint8Array): void;
  /** Never called for a body that was cut. */
  receiveEnd(): void;
}

/** Whoever serves the request. */
export interface TransportOwner {
  /** The response is out, or the client has gone. Never called beneath a call to the transport. */
  close(): void;
  /** The body has turned out to be malformed. */
  fail(status: number, keepHeaders: false): void;
}

/**
 * How one request's body comes in and its response goes out: `Http1Message` or `Http2Message` on a
 * listener, and `MountTransport` in a server that the engine is mounted in.
 */
export interface Transport {
  /** Nothing if it is not declared. */
  readonly bodyLength: number | undefined;
  /** Somebody else has read from the body. */
  readonly isBodyConsumed: boolean;
  /** Its socket carries other requests' bytes at the same time. */
  readonly isMultiplexed: boolean;
  /** Responses before it in a pipeline have yet to go. */
  readonly awaitsItsTurn: boolean;
  /** False if the client has gone, or has been answered by somebody else. */
  readonly canAnswer: boolean;
  /** How `frameWhole` is to frame a response for `sendFramed`, or 0 if this transport takes none. */
  readonly framing: number;
  /**
   * A response with status 101 would make the connection a tunnel: what is written then goes out as it is,
   * and another call of `readBody` gets what the client sends.
   */
  readonly canUpgrade: boolean;
  /** The request's trailers, once its body has ended. */
  readonly trailers: readonly string[] | undefined;
  /** Trailers that are added to the response's head now would be sent. */
  readonly takesTrailers: boolean;

  attach(owner: TransportOwner): void;
  /** Tells a client that waits for it to go on. What has come already may reach the sink before this returns. */
  readBody(sink: BodySink): void;
  /** Reads what follows all that the sink has had, if that is quicker than giving it to the sink. Returns the count. */
  readBodyInto?(target: Uint8Array): number;
  setBodyPaused(paused: boolean): void;
  /** The connection is to take no further request. */
  closeAfterwards(): void;

  /** Sends `103 Early Hints`. Returns false if the client cannot take them. */
  sendEarlyHints(lines: readonly string[]): boolean;
  /** Gives up the connection, if that is possible. The owner is closed when the stream closes. */
  handOff(): Duplex | undefined;

  /** Sends a head from `frameWhole` and the body behind it. The bytes are free again when this returns. */
  sendFramed(bytes: Buffer, start: number, headBytes: number, bodyBytes: number): void;
  /** Each character of `body` stands for one byte. */
  sendWhole(head: ResponseHead, body: string): void;
  /** The head goes with the `write` that follows at once. */
  writeHead(head: ResponseHead, hasBody: boolean): void;
  /** @param written is called, later, when the pieces have moved on. */
  write(pieces: readonly Uint8Array[], last: boolean, written: () => void): void;
  /**
   * Ends a response so that the client can tell that it is incomplete.
   * @param gently whether what has been written should still go, if the client can tell all the same.
   */
  cut(gently: boolean): void;
}
