import type { ResponseHead } from "../../session/response-head.js";
import type { Exchange } from "../request/exchange.js";

export interface BodySink {
  /** The sink keeps the piece. */
  receive(piece: Uint8Array): void;
  /** Never called for a body that was cut. */
  receiveEnd(): void;
}

/**
 * How one request's body comes in and its response goes out: `Http1Message` on an HTTP/1 listener, and
 * `NodeTransport` for HTTP/2 and for a server that the engine is mounted in.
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

  /** Closes the exchange once the response is out: never beneath a call to this transport. */
  attach(exchange: Exchange): void;
  /** Tells a client that waits for it to go on. What has come already may reach the sink before this returns. */
  readBody(sink: BodySink): void;
  /** Reads what follows all that the sink has had, if that is quicker than giving it to the sink. Gives the count. */
  readBodyInto?(target: Uint8Array): number;
  setBodyPaused(paused: boolean): void;
  /** The connection is to take no further request. */
  closeAfterwards(): void;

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
