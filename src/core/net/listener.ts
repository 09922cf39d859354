import { once } from "node:events";
import { type AddressInfo, createServer, isIPv6, type Server, type Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { LSI_HKPT_L4_BEGINSESSION, LSI_HKPT_L4_RECVING, LSI_HKPT_L4_SENDING } from "../../api/constants.js";
import { HeddleError, messageOf } from "../../api/errors.js";
import type { Limits, ResolvedListener } from "../../config/resolved.js";
import { lazyPackage } from "../../session/lazy.js";
import { PASSED, runHooks } from "../hooks/run-hooks.js";
import { Http1Connection } from "../http/http1-connection.js";
import { Http2Server } from "../http/http2-server.js";
import { loadBinding } from "../http/llhttp.js";
import type { Entrance } from "../routing/routes.js";
import { Connection } from "./connection.js";
import { FilteredSocket } from "./filtered-socket.js";
import { Handshakes } from "./handshakes.js";
import type { Traffic } from "./traffic.js";

const tls = lazyPackage<typeof import("node:tls")>("node:tls");

const BACKLOG = 4096;
const L4_FILTER_POINTS = (1 << LSI_HKPT_L4_RECVING) | (1 << LSI_HKPT_L4_SENDING);

/** Accepts connections, shows them to L4 hooks, and has HTTP/1 or HTTP/2 spoken over them. */
export class Listener {
  url = "";
  readonly handshakes = new Handshakes();
  private readonly limits: Limits;
  private http2: Http2Server | undefined;
  private acceptor: Server | undefined;

  constructor(
    private readonly traffic: Traffic,
    private readonly entrance: Entrance & { config: ResolvedListener },
  ) {
    this.limits = traffic.core.config.limits;
  }

  async listen(): Promise<void> {
    const { host, port, tls: keys } = this.entrance.config;
    loadBinding();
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
    const shownHost = host === "0.0.0.0" || host === "::" ? "localhost" : isIPv6(host) ? `[${host}]` : host;
    this.url = `${keys ? "https" : "http"}://${shownHost}:${(this.acceptor.address() as AddressInfo).port}`;
  }

  stopAccepting(): void {
    this.acceptor?.close();
  }

  /** Call once the connections have drained. */
  close(): void {
    this.handshakes.destroy();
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
    if ((connection.socket as TLSSocket).alpnProtocol === "h2") {
      this.http2 ??= new Http2Server(this.limits);
      this.http2.take(connection);
    } else {
      connection.socket.allowHalfOpen = true;
      connection.http1 = new Http1Connection(connection);
    }
  }
}

function ignore(): void {}
