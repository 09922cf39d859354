import type { OutgoingHttpHeaders } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { ResponseHead } from "../../session/response-head.js";
import { afterThisBatch } from "./batch.js";
import { http2Headers } from "./http2-headers.js";
import { lingerHttp2 } from "./linger.js";
import type { BodySink, Transport, TransportOwner } from "./transport.js";

/** What a message needs of its connection. */
interface StreamHost {
  readonly clientTimeout: number;
  onStreamClosed(): void;
}

enum Output {
  Unstarted,
  Streaming,
  /** The stream has ended with its head, and the handler has yet to end. */
  Bodiless,
  Ended,
}

function ignore(): void {}

/** One request and its response on an HTTP/2 stream. Node's compatibility objects would cost as much again. */
export class Http2Message implements Transport {
  readonly isBodyConsumed = false;
  readonly isMultiplexed = true;
  readonly awaitsItsTurn = false;
  readonly framing = 0;
  readonly canUpgrade = false;
  trailers: string[] | undefined;
  private owner: TransportOwner | undefined;
  private output = Output.Unstarted;

  constructor(
    private readonly host: StreamHost,
    private readonly stream: ServerHttp2Stream,
    readonly bodyLength: number | undefined,
    private readonly awaitsContinue: boolean,
  ) {
    stream.on("error", ignore);
    stream.on("close", () => {
      host.onStreamClosed();
      if (this.output !== Output.Bodiless) this.owner?.close();
    });
    if (!stream.endAfterHeaders)
      stream.on("trailers", (_headers, _flags, raw?: string[]) => (this.trailers = raw));
  }

  get canAnswer(): boolean {
    return !this.stream.destroyed && !this.stream.closed;
  }

  get takesTrailers(): boolean {
    return this.output <= Output.Streaming;
  }

  /** The client may still be sending. */
  private get hasOpenBody(): boolean {
    return !this.stream.endAfterHeaders && !this.stream.readableEnded;
  }

  attach(owner: TransportOwner): void {
    this.owner = owner;
  }

  readBody(sink: BodySink): void {
    const { stream } = this;
    if (this.awaitsContinue) this.sendInterim({ ":status": 100 });
    stream.on("data", (piece: Buffer) => sink.receive(piece));
    stream.on("end", () => {
      // Node ends a body that was cut just as it ends a whole one.
      if (this.canAnswer && !stream.aborted) sink.receiveEnd();
    });
    stream.resume();
  }

  setBodyPaused(paused: boolean): void {
    if (paused) this.stream.pause();
    else this.stream.resume();
  }

  closeAfterwards(): void {}

  sendEarlyHints(lines: readonly string[]): boolean {
    return this.sendInterim({ ...http2Headers(lines), ":status": 103 });
  }

  handOff(): undefined {
    return undefined;
  }

  sendFramed(): never {
    throw new Error("HTTP/2 has no framing for a thread");
  }

  sendWhole(head: ResponseHead, body: string): void {
    // Trailers, or the wait for them, cost a frame and a turn of the loop.
    const endsPlainly = !head.trailers && !this.hasOpenBody;
    this.respond(head, body !== "" || !endsPlainly, !endsPlainly);
    this.end(body);
  }

  writeHead(head: ResponseHead, hasBody: boolean): void {
    this.respond(head, hasBody, hasBody);
  }

  write(pieces: readonly Uint8Array[], last: boolean, written: () => void): void {
    const { stream } = this;
    if (stream.writable)
      for (let i = 0; i < pieces.length; i++)
        stream.write(pieces[i], i === pieces.length - 1 ? written : undefined);
    if (last) this.end("");
  }

  cut(): void {
    this.stream.destroy(new Error("The response was cut short"));
    this.finish();
  }

  private sendInterim(headers: OutgoingHttpHeaders): boolean {
    if (this.output !== Output.Unstarted || !this.canAnswer) return false;
    this.stream.additionalHeaders(headers);
    return true;
  }

  private respond(head: ResponseHead, hasBody: boolean, waitForTrailers: boolean): void {
    const { stream } = this;
    const headers = http2Headers(head.lines);
    headers[":status"] = head.status;
    this.output = hasBody ? Output.Streaming : Output.Bodiless;
    if (waitForTrailers)
      stream.once("wantTrailers", () => stream.sendTrailers(http2Headers(head.trailers ?? [])));
    stream.respond(headers, { endStream: !hasBody, waitForTrailers });
  }

  private end(text: string): void {
    const { stream } = this;
    if (this.hasOpenBody && !stream.destroyed) lingerHttp2(stream.resume(), this.host.clientTimeout);
    if (text !== "") stream.end(text, "latin1");
    else if (stream.writable) stream.end();
    this.finish();
  }

  private finish(): void {
    if (this.output === Output.Bodiless && this.stream.destroyed) afterThisBatch(() => this.owner?.close());
    this.output = Output.Ended;
  }
}
