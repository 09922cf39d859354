import { once } from "node:events";
import {
  createServer as createHttpServer,
  type Server as HttpServer,
  type IncomingMessage,
  type ServerResponse,
} from "node:http";
import type { Http2Server, ServerHttp2Session } from "node:http2";
import { type AddressInfo, createServer, isIPv6, type Server, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { LSI_HKPT_L4_BEGINSESSION, LSI_HKPT_L4_RECVING, LSI_HKPT_L4_SENDING } from "../../api/constants.js";
import { HeddleError, messageOf } from "../../api/errors.js";
import type { Limits, ResolvedListener } from "../../config/resolved.js";
import { lazyPackage } from "../../session/lazy.js";
import { PASSED, runHooks } from "../hooks/run-hooks.js";
import type { Entrance } from "../routing/routes.js";
import { Connection } from "./connection.js";
import { FilteredSocket } from "./filtered-socket.js";
import { onHalfClose } from "./half-close.js";
import { Handshakes } from "./handshakes.js";
import { hasTwoHosts, onClientError } from "./malformed.js";
import type { Traffic } from "./traffic.js";

const tls = lazyPackage<typeof import("node:tls")>("node:tls");
const http2 = lazyPackage<typeof import("node:http2")>("node:http2");

const BACKLOG = 4096;
const L4_FILTER_POINTS = (1 << LSI_HKPT_L4_RECVING) | (1 << LSI_HKPT_L4_SENDING);
const HTTP2_WINDOW_BYTES = 1024 * 1024;

/** Accepts connections, shows them to L4 hooks, and hands them to Node's HTTP/1 or HTTP/2 server. */
export class Listener {
  url = "";
  readonly handshakes = new Handshakes();
  private readonly limits: Limits;
  private readonly http1: HttpServer;
  private http2: Http2Server | undefined;
  private acceptor: Server | undefined;
  private readonly byStream = new WeakMap<Duplex, Connection>();

  constructor(
    private readonly traffic: Traffic,
    private readonly entrance: Entrance & { config: ResolvedListener },
  ) {
    this.limits = traffic.core.config.limits;
    const { maxHeaderSize, clientTimeout, keepAliveTimeout } = this.limits;
    this.http1 = createHttpServer({
      maxHeaderSize,
      keepAliveTimeout,
      headersTimeout: clientTimeout,
      connectionsCheckingInterval: Math.ceil(clientTimeout / 2) || 30_000,
      // Bodies are held to limits.minDataRate instead.
      requestTimeout: 0,
    });
    // Node would silently drop headers past a count. maxHeaderSize bounds them already.
    this.http1.maxHeadersCount = 0;
    // Otherwise Node ends the connection when the client's half ends. See `onHalfClose`.
    Object.assign(this.http1, { httpAllowHalfOpen: true });
    this.http1.on("clientError", (error, stream) =>
      onClientError(this.byStream.get(stream) as Connection, error),
    );
    this.route(this.http1);
  }

  async listen(): Promise<void> {
    const { host, port, tls: keys } = this.entrance.config;
    try {
      this.acceptor = this.createAcceptor();
      await once(this.acceptor.listen({ host, port, backlog: BACKLOG }), "listening");
    } catch (cause) {
      const inUse = (cause as NodeJS.ErrnoException).code === "EADDRINUSE";
      const why = inUse
        ? "the port is already in use; stop what holds it, or choose another"
        : messageOf(cause);
      throw new HeddleError("HEDDLE_LISTEN_FAILED", `Cannot listen on ${host}:${port}: ${why}`, { cause });
    }
    this.acceptor.on("error", (error) =>
      this.traffic.core.log.error({ err: error }, "Cannot accept a connection"),
    );
    // This event is what makes Node's server watch for slow request heads.
    this.http1.emit("listening");
    const shownHost = host === "0.0.0.0" || host === "::" ? "localhost" : isIPv6(host) ? `[${host}]` : host;
    this.url = `${keys ? "https" : "http"}://${shownHost}:${(this.acceptor.address() as AddressInfo).port}`;
  }

  stopAccepting(): void {
    this.acceptor?.close();
  }

  /** Call once the connections have drained. */
  close(): void {
    this.handshakes.destroy();
    this.http1.close();
  }

  private createAcceptor(): Server {
    const keys = this.entrance.config.tls;
    const accept = (socket: Socket): void => this.accept(socket);
    if (!keys) return createServer({ allowHalfOpen: true, noDelay: true }, accept);
    const options = {
      ...keys,
      ALPNProtocols: ["h2", "http/1.1"],
      handshakeTimeout: this.limits.clientTimeout,
      noDelay: true,
    };
    return tls()
      .createServer(options, accept)
      .on("tlsClientError", (_error, socket) => socket.destroy())
      .on("connection", (socket: Socket) => this.handshakes.begin(socket))
      .on("secureConnection", (socket) => this.handshakes.end(socket));
  }

  private accept(socket: Socket): void {
    // A failed socket also closes, and that is what the engine acts on.
    socket.on("error", ignore);
    const connection = new Connection(this.traffic, this.entrance, socket, true);
    runHooks(connection, LSI_HKPT_L4_BEGINSESSION, connection, (_, verdict) => {
      if (verdict !== PASSED || socket.destroyed) return void socket.destroy();
      this.speakHttp(connection);
      if (this.traffic.draining) connection.closeWhenIdle(this.traffic.idleGrace);
    });
    if (!connection.isSuspended) return;
    // Nothing reads the socket yet, so a client that has left would go unnoticed for good.
    const deadline = setTimeout(() => connection.isSuspended && socket.destroy(), this.limits.clientTimeout);
    socket.once("close", () => clearTimeout(deadline));
  }

  private speakHttp(connection: Connection): void {
    if (connection.mayHaveHooks(L4_FILTER_POINTS)) connection.stream = new FilteredSocket(connection);
    if ((connection.socket as TLSSocket).alpnProtocol !== "h2") {
      const { socket, stream } = connection;
      socket.allowHalfOpen = true;
      this.traffic.bind(stream, connection);
      this.byStream.set(stream, connection);
      this.http1.emit("connection", stream);
      // Node pauses its parser while a response is backed up, but TLS goes on feeding it what it has decrypted,
      // and a good request fails. With a listener here, data comes through the stream, which can hold it back.
      if (connection.peer.secure) stream.on("data", ignore);
      stream.on("end", () => onHalfClose(connection));
      return;
    }
    this.http2 ??= this.createHttp2Server();
    this.http2.once("session", (session) => this.adoptSession(session, connection));
    this.http2.emit("connection", connection.stream);
  }

  private createHttp2Server(): Http2Server {
    const server = http2().createServer({
      maxSessionMemory: 128,
      maxHeaderListPairs: 2000,
      // Room past maxHeaderSize lets the engine answer 431, where Node would reset the stream.
      settings: {
        maxConcurrentStreams: 256,
        maxHeaderListSize: this.limits.maxHeaderSize * 4,
        initialWindowSize: HTTP2_WINDOW_BYTES / 4,
      },
      maxSendHeaderBlockLength: this.limits.maxHeaderSize * 4,
    });
    this.route(server);
    return server;
  }

  private adoptSession(session: ServerHttp2Session, connection: Connection): void {
    connection.http2 = session;
    this.traffic.bind(session, connection);
    session.on("error", ignore);
    session.once("connect", () => session.destroyed || session.setLocalWindowSize(HTTP2_WINDOW_BYTES));
    // The server's own listener would destroy a session whose handlers are merely slow.
    session.removeAllListeners("timeout");
    session.setTimeout(this.limits.keepAliveTimeout);
    session.on("timeout", () => {
      if (connection.exchanges.length === 0) connection.closeWhenIdle();
      else session.setTimeout(this.limits.keepAliveTimeout);
    });
  }

  private route(server: HttpServer | Http2Server): void {
    server.on("request", (req: IncomingMessage, res: ServerResponse) => this.serve(req, res, false));
    server.on("checkContinue", (req: IncomingMessage, res: ServerResponse) => this.serve(req, res, true));
  }

  private serve(req: IncomingMessage, res: ServerResponse, awaitsContinue: boolean): void {
    if (hasTwoHosts(req)) res.writeHead(400, req.httpVersionMajor === 2 ? {} : { Connection: "close" }).end();
    else this.traffic.serve(req, res, awaitsContinue);
  }
}

function ignore(): void {}
