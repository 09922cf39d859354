import type { IncomingMessage, ServerResponse } from "node:http";
import type { Http2ServerRequest, ServerHttp2Stream } from "node:http2";
import { RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import { HostResponse } from "./host-response.js";
import { flatLines, http2Headers, plainHeaders } from "./http2-headers.js";
import { linger, reset } from "./linger.js";
import type { BodySink, Transport, TransportOwner } from "./transport.js";

export function requestOf(req: IncomingMessage, target: string): RequestHead {
  const headers = req.httpVersionMajor === 2 ? plainHeaders(req) : req.rawHeaders;
  return new RequestHead(req.method as string, target, req.httpVersion, headers);
}

/** A request and response of Node's: from its HTTP/2 server, or from a server that the engine is mounted in. */
export class NodeTransport implements Transport {
  readonly bodyLength: number | undefined;
  readonly framing = 0;
  readonly canUpgrade = false;
  readonly trailers = undefined;
  private readonly stream: ServerHttp2Stream | undefined;
  private host: HostResponse | undefined;
  private hasLength = false;
  private headIsWaiting = false;

  constructor(
    private readonly req: IncomingMessage,
    private readonly res: ServerResponse,
    private readonly clientTimeout = 30_000,
    private readonly awaitsContinue = false,
    isMounted = true,
  ) {
    if (isMounted) this.host = new HostResponse(res);
    this.stream = req.httpVersionMajor === 2 ? (req as unknown as Http2ServerRequest).stream : undefined;
    const declared = req.headers["content-length"];
    const unknown = this.stream
      ? declared === undefined && !this.stream.endAfterHeaders
      : req.headers["transfer-encoding"] !== undefined;
    this.bodyLength = unknown ? undefined : Number(declared ?? 0);
  }

  get isBodyConsumed(): boolean {
    const { req } = this;
    return req.readableDidRead || req.readableEnded || req.readableEncoding !== null;
  }

  get isMultiplexed(): boolean {
    return this.stream !== undefined;
  }

  get awaitsItsTurn(): boolean {
    return !this.stream && this.res.socket === null;
  }

  get canAnswer(): boolean {
    return !this.res.headersSent && !this.stream?.destroyed;
  }

  attach(owner: TransportOwner): void {
    this.res.on("close", () => owner.close());
  }

  readBody(sink: BodySink): void {
    const { req, stream } = this;
    if (this.awaitsContinue) this.res.writeContinue();
    req.on("data", (piece) => sink.receive(piece));
    req.on("end", () => {
      // Node ends an HTTP/2 body that was cut just as it ends a whole one.
      if (!stream || !(req.aborted || stream.closed)) sink.receiveEnd();
    });
    req.resume();
  }

  setBodyPaused(paused: boolean): void {
    if (paused) this.req.pause();
    else this.req.resume();
  }

  closeAfterwards(): void {
    this.res.shouldKeepAlive = false;
  }

  sendEarlyHints(): boolean {
    return false;
  }

  handOff(): undefined {
    return undefined;
  }

  sendFramed(): void {
    throw new Error("This transport has no framing");
  }

  sendWhole(head: ResponseHead, body: string): void {
    this.writeHead(head);
    this.dropUnreadBody();
    // Middleware may not heed a string's encoding.
    this.res.end(this.host ? Buffer.from(body, "latin1") : body, "latin1");
  }

  writeHead({ status, lines, contentLength }: ResponseHead): void {
    this.hasLength = contentLength !== undefined;
    this.headIsWaiting = !this.stream;
    if (!this.host) this.res.writeHead(status, http2Headers(lines));
    else this.host.writeHead(status, this.stream ? flatLines(http2Headers(lines)) : lines);
  }

  write(pieces: readonly Uint8Array[], last: boolean, written: () => void): void {
    const { res } = this;
    if (this.headIsWaiting && pieces.length === 0 && !last) res.flushHeaders();
    this.headIsWaiting = false;
    if (this.host) this.host.write(pieces, last, written);
    else for (const piece of pieces) res.write(piece, piece === pieces.at(-1) ? written : undefined);
    if (!last) return;
    this.dropUnreadBody();
    res.end();
  }

  cut(gently: boolean): void {
    const { res } = this;
    if (this.stream) this.stream.destroy(new Error("The response was cut short"));
    else if (!res.socket) res.destroy();
    else if (gently && res.socket.destroySoon && (res.chunkedEncoding || this.hasLength))
      res.socket.destroySoon();
    else reset(res.socket);
  }

  private dropUnreadBody(): void {
    if (this.bodyLength !== 0 && !this.req.complete) linger(this.req, this.stream, this.clientTimeout);
  }
}
