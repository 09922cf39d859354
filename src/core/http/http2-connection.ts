import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from "node:http2";
import { lazyPackage } from "../../session/lazy.js";
import { RequestHead } from "../../session/request-head.js";
import { hasValidAuthority } from "./authority.js";
import { Deadline } from "./deadline.js";
import { plainHeaders } from "./http2-headers.js";
import { Http2Message } from "./http2-message.js";
import { Refusal } from "./syntax.js";
import type { ConnectionHost, HttpLimits } from "./transport.js";

const http2 = lazyPackage<typeof import("node:http2")>("node:http2");

const WINDOW_BYTES = 1024 * 1024;
const MAX_STREAMS = 256;
/** ": " and CRLF, so that a head counts as it would in HTTP/1. */
const LINE_OVERHEAD = 4;

export type SessionMaker = (host: ConnectionHost) => ServerHttp2Session;

/** node:http2 makes sessions only for a server, so this is one that listens nowhere. */
export function sessionMaker({ maxHeaderSize, maxHeadersCount }: HttpLimits): SessionMaker {
  // Room past the limits lets the engine answer 431, where Node would reset the stream.
  const server = http2().createServer({
    maxSessionMemory: 128,
    maxHeaderListPairs: maxHeadersCount * 2,
    settings: {
      maxConcurrentStreams: MAX_STREAMS,
      maxHeaderListSize: maxHeaderSize * 4,
      initialWindowSize: WINDOW_BYTES / 4,
    },
    maxSendHeaderBlockLength: maxHeaderSize * 4,
  });
  return ({ stream }) => {
    let made: ServerHttp2Session | undefined;
    server.once("session", (session) => (made = session));
    server.emit("connection", stream);
    return made as ServerHttp2Session;
  };
}

/** Speaks HTTP/2 over a connection, through node:http2. */
export class Http2Connection {
  readonly clientTimeout: number;
  private openStreams = 0;
  /** Runs while no stream is open. */
  private readonly deadline = new Deadline(() => this.host.closeWhenIdle());

  constructor(
    private readonly host: ConnectionHost,
    private readonly session: ServerHttp2Session,
  ) {
    this.clientTimeout = host.limits.clientTimeout;
    this.deadline.set(host.limits.keepAliveTimeout);
    // Node's own listener only passes streams on to the server.
    session.removeAllListeners("stream");
    session.on("stream", (stream, headers, _flags, raw?: string[]) => this.serve(stream, headers, raw ?? []));
    session.on("error", () => {});
    session.once("connect", () => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES));
    session.once("close", () => this.deadline.dispose());
  }

  /** How long it has had no stream. Infinite if it has one, or is closing: there is then no request to wait for. */
  get idleMs(): number {
    return this.openStreams > 0 || this.session.closed ? Infinity : this.deadline.elapsed;
  }

  /** Sends GOAWAY. A request that crosses it is refused, so it can wait to go just after one. */
  goAway(afterNextRequest: boolean): void {
    const { session } = this;
    if (afterNextRequest) session.once("stream", () => setImmediate(() => session.close()));
    else session.close();
  }

  onStreamClosed(): void {
    if (--this.openStreams === 0) this.deadline.set(this.host.limits.keepAliveTimeout);
  }

  private serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, raw: string[]): void {
    if (this.openStreams++ === 0) this.deadline.clear();
    const request = new RequestHead(
      headers[":method"] ?? "",
      headers[":path"] ?? "/",
      "2.0",
      plainHeaders(raw),
    );
    const declared = headers["content-length"];
    const bodyLength = stream.endAfterHeaders ? 0 : declared === undefined ? undefined : Number(declared);
    const refusal = this.refusalOf(request, headers.expect);
    if (refusal) this.host.noteRefusal(refusal);
    const message = new Http2Message(this, stream, bodyLength, headers.expect !== undefined);
    this.host.begin(message, request, refusal?.status ?? 0);
  }

  private refusalOf(request: RequestHead, expect: string | undefined): Refusal | undefined {
    const { maxHeaderSize, maxHeadersCount } = this.host.limits;
    const { headers, method, target } = request;
    let bytes = method.length + target.length + (headers.length / 2) * LINE_OVERHEAD;
    for (const text of headers) bytes += text.length;
    if (bytes > maxHeaderSize) return Refusal.tooLarge();
    if (headers.length / 2 > maxHeadersCount) return Refusal.tooManyLines();
    if (method === "CONNECT") return new Refusal("CONNECT is not supported", 501);
    if (!hasValidAuthority(request)) return new Refusal("it does not name one valid host");
    if (expect === undefined || expect.toLowerCase() === "100-continue") return undefined;
    return new Refusal("it expects more than 100-continue", 417);
  }
}
