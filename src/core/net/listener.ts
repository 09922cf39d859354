import { once } from "node:events";
import { type AddressInfo, createServer, isIPv6, type Server, type Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { LSI_HKPT_L4_BEGINSESSION, LSI_HKPT_L4_RECVING, LSI_HKPT_L4_SENDING } from "../../api/constants.js";
import { HeddleError, messageOf } from "../../api/errors.js";
import type { Limits, ResolvedListener } from "../../config/resolved.js";
import { PASSED, runHooks } from "../hooks/run-hooks.js";
import { Http1Connection } from "../http/http1-connection.js";
import { Http2Connection, type SessionMaker, sessionMaker } from "../http/http2-connection.js";
import type { Entrance } from "../routing/routes.js";
import { sayUnavailable } from "./admission.js";
import { Connection } from "./connection.js";
import { FilteredSocket } from "./filtered-socket.js";
import { peerOf } from "./peer.js";
import { TlsAcceptor } from "./tls-acceptor.js";
import type { Traffic } from "./traffic.js";
import { listenOnPath } from "./unix-socket.js";

const BACKLOG = 4096;
const L4_FILTER_POINTS = (1 << LSI_HKPT_L4_RECVING) | (1 << LSI_HKPT_L4_SENDING);

/** Accepts connections, shows them to L4 hooks, and has HTTP/1 or HTTP/2 spoken over them. */
export class Listener {
  url = "";
  private readonly limits: Limits;
  private server: Server | undefined;
  private tls: TlsAcceptor | undefined;
  private makeSession: SessionMaker | undefined;

  constructor(
    private readonly traffic: Traffic,
    private readonly entrance: Entrance & { config: ResolvedListener },
  ) {
    this.limits = traffic.core.config.limits;
  }

  async listen(): Promise<void> {
    const { host, port, path, mode, tls } = this.entrance.config;
    // A TLS socket takes `allowHalfOpen` from the one beneath it, and HTTP/2 wants it off.
    const server = createServer({ allowHalfOpen: !tls, noDelay: true }, (socket) => this.admit(socket));
    this.server = server;
    try {
      if (tls) {
        this.tls = new TlsAcceptor(tls, this.limits.clientTimeout, (socket) => this.accept(socket));
        this.makeSession = sessionMaker(this.limits);
      }
      if (path) await listenOnPath(server, path, mode, BACKLOG);
      else await once(server.listen({ host, port, backlog: BACKLOG }), "listening");
    } catch (cause) {
      const inUse = (cause as NodeJS.ErrnoException).code === "EADDRINUSE";
      const why = inUse
        ? `the ${path ? "socket" : "port"} is already in use; stop what holds it, or choose another`
        : messageOf(cause);
      const place = path ?? `${host}:${port}`;
      throw new HeddleError("HEDDLE_LISTEN_FAILED", `Cannot listen on ${place}: ${why}`, { cause });
    }
    this.traffic.admission.start();
    server.on("error", (error) => this.traffic.core.log.error({ err: error }, "Cannot accept a connection"));
    const shownHost = host === "0.0.0.0" || host === "::" ? "localhost" : isIPv6(host) ? `[${host}]` : host;
    const place = path ? `unix:${path}` : `${shownHost}:${(server.address() as AddressInfo).port}`;
    this.url = `${tls ? "https" : "http"}://${place}`;
  }

  stopAccepting(): void {
    this.server?.close();
  }

  /** Resolves when no TLS handshake is under way, or the time is up. */
  async awaitHandshakes(timeout: number): Promise<void> {
    await this.tls?.whenOver(timeout);
  }

  /** Call once the connections have drained. */
  close(): void {
    this.tls?.destroy();
  }

  private admit(socket: Socket): void {
    const { tls } = this;
    if (!this.traffic.admission.admits(socket)) return tls ? tls.refuse(socket) : sayUnavailable(socket);
    if (tls) tls.take(socket);
    else this.accept(socket);
  }

  private accept(socket: Socket): void {
    // A failed socket also closes, and that is what the engine acts on.
    socket.on("error", ignore);
    const peer = peerOf(socket, this.entrance.config.path !== undefined);
    const connection = new Connection(this.traffic, this.entrance, socket, peer, true);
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
    if (this.makeSession && (connection.socket as TLSSocket).alpnProtocol === "h2") {
      connection.http2 = new Http2Connection(connection, this.makeSession(connection));
    } else {
      connection.socket.allowHalfOpen = true;
      connection.http1 = new Http1Connection(connection);
    }
  }
}

function ignore(): void {}
