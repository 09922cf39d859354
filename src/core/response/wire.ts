import type { OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { Http2ServerResponse } from "node:http2";
import type { Socket } from "node:net";
import { trimBlanks } from "../../session/header-list.js";
import type { ResponseHead } from "../../session/response-head.js";
import { type ByteSink, SINK_FULL } from "../hooks/output-chain.js";
import { linger } from "../net/linger.js";
import type { Exchange } from "../request/exchange.js";
import { HostResponse } from "./host-response.js";

const NOT_IN_HTTP2 = /^(?:connection|keep-alive|proxy-connection|upgrade|http2-settings|te)$/;

/**
 * The last step of a response: Node's response object. Writes gather here and go out together at
 * `commit`, so a response that is complete by its first commit gets an exact Content-Length.
 */
export class Wire implements ByteSink {
  /** The head has gone to Node, so no other response can take this one's place. */
  started = false;
  ended = false;
  /** Bytes that the socket has not yet taken. */
  queued = 0;
  bodyBytes = 0;
  private gathered: Uint8Array[] | undefined;
  private promisedLength: number | undefined;
  private readonly host: HostResponse | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly res: ServerResponse,
  ) {
    this.host = exchange.connection.isOwn ? undefined : new HostResponse(res);
  }

  get hasRoom(): boolean {
    return this.queued < SINK_FULL;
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

  /** A whole response at once. Each character of a string stands for one byte. */
  sendWhole(head: ResponseHead, body: string | Uint8Array): void {
    if (!this.writeHead(head)) return;
    this.bodyBytes = body.length;
    this.finish();
    // With a string, Node sends head and body in one write. Middleware may not heed its encoding.
    if (this.host && typeof body === "string") this.res.end(Buffer.from(body, "latin1"));
    else this.res.end(body, "latin1");
  }

  /** Sends the head if it has not gone, and what has gathered. */
  commit(head: ResponseHead, hasBody: boolean, last: boolean): void {
    if (this.ended) return;
    const pieces = this.gathered ?? [];
    this.gathered = undefined;
    if (!this.started) {
      if (last && hasBody) head.contentLength = this.queued;
      this.promisedLength = hasBody ? head.contentLength : undefined;
      if (!this.writeHead(head)) return;
      if (pieces.length === 0 && !last && !this.exchange.isHttp2) this.res.flushHeaders();
    }
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, 0);
    this.bodyBytes += bytes;
    if (!this.keepsPromise(last)) return;
    const written = (): void => this.written(bytes);
    if (this.host) this.host.write(pieces, last, written);
    else for (const piece of pieces) this.res.write(piece, piece === pieces.at(-1) ? written : undefined);
    if (!last) return;
    this.finish();
    this.res.end();
  }

  /** Ends the response so that the client can tell that it is incomplete. */
  cut(): void {
    if (this.ended) return;
    this.ended = true;
    const { res, exchange } = this;
    const socket = res.socket;
    if (exchange.isHttp2)
      (res as unknown as Http2ServerResponse).stream.destroy(new Error("The response was cut short"));
    else if (socket?.destroySoon && (res.chunkedEncoding || this.promisedLength !== undefined))
      socket.destroySoon();
    else if (socket) reset(socket);
    else res.destroy();
  }

  /** Drops the connection, or the stream, with whatever is unsent. */
  destroy(): void {
    this.ended = false;
    if (this.exchange.isHttp2 || !this.res.socket) this.cut();
    else reset(this.res.socket);
    this.ended = true;
  }

  private finish(): void {
    this.ended = true;
    const { exchange } = this;
    if (exchange.body.expected && !exchange.req.complete) linger(exchange);
  }

  private written(bytes: number): void {
    this.queued -= bytes;
    this.exchange.movedBytes += bytes;
    if (this.hasRoom && !this.ended) this.exchange.response.pump();
  }

  /** A body of another length than its header says would spill into the connection's next response. */
  private keepsPromise(last: boolean): boolean {
    const { promisedLength, bodyBytes } = this;
    if (promisedLength === undefined || bodyBytes === promisedLength || (bodyBytes < promisedLength && !last))
      return true;
    this.exchange.log.error(
      "The response body does not have the %d bytes that its Content-Length says. A filter that changes the length needs LSI_FLAG_TRANSFORM",
      promisedLength,
    );
    this.exchange.fail(500);
    return false;
  }

  private writeHead(head: ResponseHead): boolean {
    const { res, exchange } = this;
    this.started = true;
    if (res.headersSent || (exchange.isHttp2 && (res as unknown as Http2ServerResponse).stream.destroyed)) {
      // The client has reset the stream, or the server that the engine is mounted in has answered.
      this.ended = true;
      return false;
    }
    // Framing is the engine's business, and it sends no trailers.
    head.remove("transfer-encoding");
    head.remove("trailer");
    if (this.host) {
      this.host.writeHead(head.status, exchange.isHttp2 ? flatLines(http2Headers(head.lines)) : head.lines);
    } else if (exchange.isHttp2) {
      res.writeHead(head.status, http2Headers(head.lines));
    } else {
      if (exchange.connection.shouldCloseAfter(exchange)) res.shouldKeepAlive = false;
      res.writeHead(head.status, head.lines);
    }
    return true;
  }
}

/** A reset, unlike a close, cannot be taken for the end of an HTTP/1.0 body. */
function reset(socket: Socket): void {
  try {
    socket.resetAndDestroy();
  } catch {
    socket.destroy();
  }
}

function flatLines(headers: OutgoingHttpHeaders): string[] {
  return Object.entries(headers).flatMap(([name, values]) =>
    [values].flat().flatMap((value) => [name, `${value}`]),
  );
}

function http2Headers(lines: readonly string[]): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (let i = 0; i < lines.length; i += 2) {
    const name = lines[i].toLowerCase();
    const value = trimBlanks(lines[i + 1]);
    const earlier = headers[name];
    if (NOT_IN_HTTP2.test(name)) continue;
    if (name === "set-cookie") headers[name] = [...(earlier ?? []), value];
    else headers[name] = earlier === undefined ? value : `${earlier}, ${value}`;
  }
  return headers;
}
