import type { IncomingMessage, ServerResponse } from "node:http";
import type { Http2ServerRequest, ServerHttp2Stream } from "node:http2";
import { findHeader, headerPairs } from "../../session/header-list.js";
import { RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import { HostResponse } from "./host-response.js";
import { flatLines, http2Headers, plainHeaders } from "./http2-headers.js";
import { lingerHttp1, lingerHttp2, reset } from "./linger.js";
import type { BodySink, Transport, TransportOwner } from "./transport.js";

export function requestOf(req: IncomingMessage, target: string): RequestHead {
  const headers = req.httpVersionMajor === 2 ? plainHeaders(req.rawHeaders) : req.rawHeaders;
  return new RequestHead(req.method as string, target, req.httpVersion, headers);
}

function without(lines: readonly string[], lowerName: string): string[] {
  return headerPairs(lines).flatMap((pair) => (pair[0].toLowerCase() === lowerName ? [] : pair));
}

/** A request and response of the server that the engine is mounted in, which speaks HTTP/1 or HTTP/2. */
export class MountTransport implements Transport {
  readonly bodyLength: number | undefined;
  private readonly stream: ServerHttp2Stream | undefined;
  private readonly host: HostResponse;
  private head: ResponseHead | undefined;
  private headIsWaiting = false;

  constructor(
    private readonly req: IncomingMessage,
    private readonly res: ServerResponse,
    private readonly clientTimeout: number,
  ) {
    this.host = new HostResponse(res);
    this.stream = req.httpVersionMajor === 2 ? (req as unknown as Http2ServerRequest).stream : undefined;
    const declared = req.headers["content-length"];
    const unknown = this.stream
      ? declared === undefined && !this.stream.endAfterHeaders
      : req.headers["transfer-encoding"] !== undefined;
    this.bodyLength = unknown ? undefined : Number(declared ?? 0);
  }

  get framing(): number {
    return 0;
  }

  get canUpgrade(): boolean {
    return false;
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

  get trailers(): readonly string[] | undefined {
    return this.req.rawTrailers;
  }

  get takesTrailers(): boolean {
    if (this.res.writableEnded) return false;
    return (
      this.stream !== undefined || (this.head ? this.res.chunkedEncoding : this.req.httpVersion === "1.1")
    );
  }

  attach(owner: TransportOwner): void {
    this.res.on("close", () => owner.close());
  }

  readBody(sink: BodySink): void {
    const { req, stream } = this;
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

  sendEarlyHints(lines: readonly string[]): boolean {
    if (!this.canAnswer || this.req.httpVersion === "1.0") return false;
    const { link, ...others } = http2Headers(lines) as Record<string, string>;
    if (link === undefined) return false;
    try {
      // Node takes only links of a form that it knows, and each by itself.
      this.res.writeEarlyHints({ ...others, link: link.split(/,\s*(?=<)/) });
      return true;
    } catch {
      return false;
    }
  }

  handOff(): undefined {
    return undefined;
  }

  sendFramed(): never {
    throw new Error("A mount has no framing for a thread");
  }

  sendWhole(head: ResponseHead, body: string): void {
    this.writeHead(head, true);
    this.beforeEnd();
    this.host.end(body);
  }

  writeHead(head: ResponseHead, hasBody: boolean): void {
    let { lines } = head;
    if (this.stream) lines = flatLines(http2Headers(lines));
    // Node chunks a body that has no length, and throws if trailers are announced for any other.
    else if (head.trailers || findHeader(lines, "trailer") >= 0)
      lines = without(lines, hasBody && this.takesTrailers ? "content-length" : "trailer");
    this.head = head;
    this.headIsWaiting = !this.stream;
    if (head.reason !== undefined && !this.stream) this.res.statusMessage = head.reason;
    this.host.writeHead(head.status, lines);
  }

  write(pieces: readonly Uint8Array[], last: boolean, written: () => void): void {
    const { res } = this;
    if (this.headIsWaiting && pieces.length === 0 && !last) res.flushHeaders();
    this.headIsWaiting = false;
    this.host.write(pieces, last, written);
    if (!last) return;
    this.beforeEnd();
    res.end();
  }

  cut(gently: boolean): void {
    const { res } = this;
    if (this.stream) this.stream.destroy(new Error("The response was cut short"));
    else if (!res.socket) res.destroy();
    else if (
      gently &&
      res.socket.destroySoon &&
      (res.chunkedEncoding || this.head?.contentLength !== undefined)
    )
      res.socket.destroySoon();
    else reset(res.socket);
  }

  private beforeEnd(): void {
    const { req, res, stream } = this;
    const trailers = this.head?.trailers;
    if (trailers) res.addTrailers(stream ? http2Headers(trailers) : headerPairs(trailers));
    if (this.bodyLength === 0 || req.complete) return;
    if (!stream) return lingerHttp1(req, this.clientTimeout);
    req.resume();
    lingerHttp2(stream, this.clientTimeout);
  }
}
