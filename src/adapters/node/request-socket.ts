import { channel as diagnosticsChannel } from "node:diagnostics_channel";
import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { ChannelSocket } from "./channel-socket.js";
import {
  type AppServer,
  createResponse,
  detachSignal,
  emitClose,
  emitDrain,
  type Incoming,
} from "./internals.js";

// Error reporters and tracers find a server's requests on these.
const requestStart = diagnosticsChannel("http.server.request.start");
const responseFinish = diagnosticsChannel("http.server.response.finish");

const UPLOAD_PAUSE_MS = 2000;

/** Does for one `req` and `res` what an `http.Server` does for those of a connection. */
export class RequestSocket extends ChannelSocket {
  server!: AppServer;
  #req!: Incoming;
  #res!: ServerResponse;
  #isFeeding = false;
  #isFull = false;
  #isFinished = false;
  #patience: NodeJS.Timeout | undefined;

  serve(server: AppServer, req: Incoming): void {
    const res = createResponse(server, req);
    this.server = server;
    this.#req = req;
    this.#res = res;
    // Whether the connection stays open is the engine's choice, unless the app says to close it.
    res.shouldKeepAlive = res.useChunkedEncodingByDefault = true;
    if (server.timeout) this.setTimeout(server.timeout);
    if (requestStart.hasSubscribers)
      requestStart.publish({ request: req, response: res, socket: this, server });
    res.assignSocket(this as unknown as Socket);
    res.on("finish", () => this.#onFinish());

    const expects = this.channel.contentLength !== 0 && server.listenerCount("checkContinue") > 0;
    server.emit(expects && req.headers.expect !== undefined ? "checkContinue" : "request", req, res);
    this.onReadable();
  }

  /** The server's own listeners, without the cost of adding them for each request. */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    if (event === "drain") emitDrain(this.#res);
    else if (event === "timeout") this.#onTimeout();
    else if (event === "close") this.#onClose();
    else if (event === "error" && this.listenerCount("error") === 0) return false;
    return super.emit(event, ...args);
  }

  /** `req` calls this when it wants more of the body. */
  override resume(): this {
    this.#isFull = false;
    this.onReadable();
    return this;
  }

  override onReadable(): void {
    const req = this.#req;
    if (this.#isFeeding || req.complete || this.destroyed) return;
    this.#isFeeding = true;
    try {
      while (!this.#isFull && !req.complete) {
        const piece = this.channel.contentLength === 0 ? null : this.channel.read();
        if (piece === undefined) return;
        if (piece) this.#feed(piece);
        else this.#endBody();
      }
    } finally {
      this.#isFeeding = false;
    }
  }

  protected override get endsWithSocket(): boolean {
    return false;
  }

  /** The request's body stops when its response ends, so the end waits for an app that answers first and reads on. */
  protected override onAnswered(): void {
    if (this.#req.complete || this.channel.contentLength === 0) this.endResponse();
    else process.nextTick(() => this.#endUnlessReading());
  }

  #endUnlessReading(): void {
    if (this.#req.complete || !isBeingRead(this.#req)) return this.endResponse();
    this.channel.flush();
    // Without a length the client cannot tell that it has the whole response, and may be waiting for that.
    if (this.isStreamed) this.#patience ??= setTimeout(() => this.destroy(), UPLOAD_PAUSE_MS).unref();
  }

  #feed(piece: Buffer): void {
    this.noteActivity();
    this.#patience?.refresh();
    this.bytesRead += piece.length;
    // The push may call `resume`.
    this.#isFull = true;
    if (this.#req.push(piece)) this.#isFull = false;
  }

  #endBody(): void {
    const req = this.#req;
    req.complete = true;
    if (this.#patience) clearTimeout(this.#patience);
    if (this.channel.contentLength === undefined) {
      const trailers = [...this.channel.requestTrailers];
      req._addHeaderLines(trailers, trailers.length);
    }
    req.push(null);
    if (this.isAnswered) this.endResponse();
    if (this.#isFinished) process.nextTick(closeIfWatched, this);
  }

  #onFinish(): void {
    const req = this.#req;
    const res = this.#res;
    if (responseFinish.hasSubscribers)
      responseFinish.publish({ request: req, response: res, socket: this, server: this.server });
    this.#isFinished = true;
    this.stopTimer();
    detachSignal(req);
    const readsOn = !req.complete && isBeingRead(req);
    // A body that has no length, or is short of it, ends here.
    if (!readsOn) this.endResponse();
    if (!req._consuming && !readsOn) req._dump();
    if (res.socket) res.detachSocket(this as unknown as Socket);
    process.nextTick(emitClose, res);
    if (req.complete) process.nextTick(closeIfWatched, this);
    else if (!readsOn) process.nextTick(() => this.#abandonBody());
  }

  /** The rest of the upload never comes. That is an end to one who discards it, and an error to one who paused. */
  #abandonBody(): void {
    const req = this.#req;
    if (req.complete) return;
    if (req.readableFlowing && !isBeingRead(req)) this.#endBody();
    else this.destroy();
  }

  #onClose(): void {
    if (this.#isFinished && this.#req.complete) return;
    this.#req.destroy(Object.assign(new Error("aborted"), { code: "ECONNRESET" }));
  }

  #onTimeout(): void {
    const byRequest = !this.#req.complete && this.#req.emit("timeout", this);
    const byResponse = this.#res.emit("timeout", this);
    const byServer = this.server.emit("timeout", this);
    if (!byRequest && !byResponse && !byServer) this.destroy();
  }
}

const isBeingRead = (req: Incoming): boolean =>
  req.listenerCount("readable") > 0 ||
  (req.listenerCount("data") > 0 && (!req.isPaused() || req._readableState.pipes.length > 0));

/** To the app each request has a connection of its own. Closing it costs time, so it is done only for a listener. */
function closeIfWatched(socket: RequestSocket): void {
  if (socket.listenerCount("close") > 0) socket.destroy();
}
