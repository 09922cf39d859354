import type { ThreadSession } from "../api/session.js";
import type { Peer, Place, RequestHead } from "./request-head.js";

/** Set to true on a handler that uses `openChannel`, so that the loop streams uploads to it. It survives a spread. */
export const USES_CHANNEL: unique symbol = Symbol.for("heddle.usesChannel");
export const OPEN_CHANNEL: unique symbol = Symbol.for("heddle.openChannel");

/** Each is called in the request's async context, and never from within a call of the channel. */
export interface ChannelListener {
  /** `read` returned undefined, and has something else to return. */
  onReadable(): void;
  /** `write` returned false, and the client has caught up. */
  onDrain(): void;
  /** The client has gone, or a deadline has passed. Called once. Call `destroy` when done with the request. */
  onAbort(): void;
}

/**
 * One request in a pool thread, for adapters. No call waits for the client. None throws once the request is
 * aborted or over: output is dropped, and `read` returns undefined.
 */
export interface RequestChannel {
  readonly request: RequestHead;
  readonly peer: Peer;
  /** Where in the configuration the request is, and every place that there is. */
  readonly place: Place;
  readonly places: readonly Place[];
  /** Undefined if the body is chunked, or a filter changes it. 0 if there is none. */
  readonly contentLength: number | undefined;
  /** Names and values by turns, once `read` has returned null. */
  readonly requestTrailers: readonly string[];
  /** What hooks and the session have set so far: names and values by turns. */
  readonly responseHeaders: readonly string[];
  readonly aborted: boolean;
  listener: ChannelListener | undefined;

  /** The next piece of the body, which is the caller's to keep; null at its end; undefined until `onReadable`. */
  read(): Buffer | null | undefined;
  /** Sends a 103 at once. */
  earlyHints(lines: string[]): void;
  /**
   * Replaces the head, `responseHeaders` included. `lines` must be valid, and are the channel's from here on. No
   * status gets an error page. After a 101 and `flush`, `read` and `write` carry the connection's raw bytes.
   */
  setHead(status: number, lines: string[], reason?: string): void;
  /** Copies `data` (text as UTF-8). Returns false if the client is behind. Output gathers until `flush`, `end` or 64 KiB. */
  write(data: string | Uint8Array): boolean;
  /** Sends the head and what has gathered. With `concurrency` above 1, the run deadline stops here. */
  flush(): void;
  /** Ends the response. If nothing was flushed, it goes in one piece with a Content-Length. */
  end(data?: string | Uint8Array, trailers?: string[]): void;
  /** Drops the connection, or the HTTP/2 stream, with no error page. Does nothing after `end`. */
  destroy(): void;
  /** Ends the request as if `begin_process` had thrown `error`: it is logged, and the client gets 500 or a cut response. */
  fail(error: unknown): void;
}

/**
 * Call within `begin_process`. The request then lasts until `begin_process` has returned (or its promise has
 * settled) and one of `end`, `destroy` and `fail` has been called. A throw or a returned status ends it too.
 */
export function openChannel(session: ThreadSession): RequestChannel {
  return (session as ThreadSession & { [OPEN_CHANNEL](): RequestChannel })[OPEN_CHANNEL]();
}
