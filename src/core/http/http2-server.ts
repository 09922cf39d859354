import type { IncomingMessage, ServerResponse } from "node:http";
import type {
  Http2ServerRequest,
  Http2Session,
  Http2Server as NodeServer,
  ServerHttp2Session,
} from "node:http2";
import type { Limits } from "../../config/resolved.js";
import { findHeader } from "../../session/header-list.js";
import { lazyPackage } from "../../session/lazy.js";
import type { RequestHead } from "../../session/request-head.js";
import type { Connection } from "../net/connection.js";
import { NodeTransport, requestOf } from "./node-transport.js";

const http2 = lazyPackage<typeof import("node:http2")>("node:http2");

const WINDOW_BYTES = 1024 * 1024;

/** Speaks HTTP/2 over the connections that it is given, through node:http2. */
export class Http2Server {
  private readonly server: NodeServer;
  private readonly bySession = new WeakMap<Http2Session, Connection>();

  constructor(private readonly limits: Limits) {
    this.server = http2().createServer({
      maxSessionMemory: 128,
      maxHeaderListPairs: 2000,
      // Room past maxHeaderSize lets the engine answer 431, where Node would reset the stream.
      settings: {
        maxConcurrentStreams: 256,
        maxHeaderListSize: limits.maxHeaderSize * 4,
        initialWindowSize: WINDOW_BYTES / 4,
      },
      maxSendHeaderBlockLength: limits.maxHeaderSize * 4,
    });
    this.server.on("request", (req: IncomingMessage, res: ServerResponse) => this.serve(req, res, false));
    this.server.on("checkContinue", (req: IncomingMessage, res: ServerResponse) =>
      this.serve(req, res, true),
    );
  }

  take(connection: Connection): void {
    this.server.once("session", (session) => this.adopt(session, connection));
    this.server.emit("connection", connection.stream);
  }

  private adopt(session: ServerHttp2Session, connection: Connection): void {
    connection.http2 = session;
    this.bySession.set(session, connection);
    session.on("error", () => {});
    session.once("connect", () => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES));
    // The server's own listener would destroy a session whose handlers are merely slow.
    session.removeAllListeners("timeout");
    session.setTimeout(this.limits.keepAliveTimeout);
    session.on("timeout", () => {
      if (connection.exchanges.length === 0) connection.closeWhenIdle();
      else session.setTimeout(this.limits.keepAliveTimeout);
    });
  }

  private serve(req: IncomingMessage, res: ServerResponse, awaitsContinue: boolean): void {
    const { session } = (req as unknown as Http2ServerRequest).stream;
    const connection = session && this.bySession.get(session);
    const request = requestOf(req, req.url as string);
    connection?.traffic.begin(
      connection,
      new NodeTransport(req, res, this.limits.clientTimeout, awaitsContinue, false),
      request,
      this.refusalOf(request),
    );
  }

  private refusalOf({ target, headers }: RequestHead): number {
    const host = findHeader(headers, "host");
    if (host >= 0 && findHeader(headers, "host", host + 2) >= 0) return 400;
    return headers.reduce((sum, text) => sum + text.length, target.length) > this.limits.maxHeaderSize
      ? 431
      : 0;
  }
}
