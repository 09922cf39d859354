import type { IncomingMessage, ServerResponse } from "node:http";
import { countLimit } from "../../diagnostics/limit-counts.js";
import type { RequestHead } from "../../session/request-head.js";
import { cleanUri, pathOf, queryOf } from "../../session/uri.js";
import type { Core } from "../core.js";
import { staticHandler } from "../handlers/static-handler.js";
import { hasValidAuthority } from "../http/authority.js";
import { MountTransport, requestOf } from "../http/mount-transport.js";
import type { Transport } from "../http/transport.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { Exchange, Handler } from "../request/exchange.js";
import { RequestFlow } from "../request/request-flow.js";
import { findDocument } from "../routing/doc-root.js";
import type { Entrance } from "../routing/routes.js";
import { HostMatcher } from "../routing/virtual-host.js";
import { Admission } from "./admission.js";
import { ClientWatch } from "./client-watch.js";
import { Connection } from "./connection.js";
import { EmptyWait } from "./empty-wait.js";
import { targetBelow } from "./mount-path.js";
import { isUnixSocket, peerOf, trustProxies } from "./peer.js";
import { reportEnd, reportStart } from "./request-report.js";

export type Next = (error?: unknown) => void;

/** A server's connections and requests. Every request enters at `begin`. */
export class Traffic {
  readonly connections = new Set<Connection>();
  /** Requests that have begun and not ended. */
  sessions = 0;
  requests = 0;
  draining = false;
  /** See `drain`. */
  idleGrace = 0;
  /** Sees each request as it ends, while metrics are on. */
  observer: ((exchange: Exchange) => void) | undefined;
  readonly admission: Admission;
  readonly files = staticHandler;
  /** By module index. */
  readonly handlers: (Handler | undefined)[] = [];
  private lastId = 0;
  private readonly mountedBySocket = new WeakMap<object, Connection>();
  private readonly mount: Entrance;
  private readonly watch: ClientWatch;
  private readonly correctPeer: ReturnType<typeof trustProxies> | undefined;
  private readonly emptiness = new EmptyWait(this.connections);

  constructor(readonly core: Core) {
    const { routes, config } = core;
    this.mount = { scope: routes.server, hosts: new HostMatcher(routes.vhosts) };
    this.watch = new ClientWatch(this, config.limits.clientTimeout);
    this.admission = new Admission(config.limits.maxConnections, (message) => core.log.warn(message));
    this.correctPeer = config.trustProxy.length > 0 ? trustProxies(config.trustProxy) : undefined;
  }

  nextId(): number {
    return ++this.lastId;
  }

  handlerOf(module: LoadedModule): Handler | undefined {
    return this.handlers[module.index];
  }

  serveMounted(
    req: IncomingMessage & { originalUrl?: string },
    res: ServerResponse,
    next: Next | undefined,
    prefix: string,
  ): void {
    const url = prefix === "/" ? (req.url as string) : targetBelow(prefix, req.url as string);
    const { socket } = req;
    // The client may have gone, or been answered, while the other server's middleware ran.
    if (socket.destroyed || res.writableEnded) return;
    if (url === undefined) return next ? next() : void res.writeHead(404).end();
    const request = requestOf(req, req.originalUrl ?? (req.url as string));
    request.query = queryOf(url);
    if (this.draining) {
      if (next && !this.hasRouteFor(request, url)) return next();
      return void res.writeHead(503, { "Retry-After": "1" }).end();
    }
    // Under HTTP/2, `socket` stands for one stream and closes with it.
    let connection = this.mountedBySocket.get(socket);
    if (!connection) {
      connection = new Connection(this, this.mount, socket, peerOf(socket, isUnixSocket(socket)), false);
      this.mountedBySocket.set(socket, connection);
    }
    const transport = new MountTransport(req, res, this.core.config.limits.clientTimeout);
    this.begin(connection, transport, request, hasValidAuthority(request) ? 0 : 400, url, next);
  }

  /**
   * @param refusal the status for a request whose head is not acceptable, or 0.
   * @param url the request's target without a mount's path prefix.
   */
  begin(
    connection: Connection,
    transport: Transport,
    request: RequestHead,
    refusal = 0,
    url = request.target,
    next?: Next,
  ): void {
    if (connection.stopHooks) return;
    const uri = cleanUri(pathOf(url));
    const vhost = connection.entrance.hosts.find(request);
    if (next && (uri === undefined || !vhost)) return next();

    request.uri = uri ?? "/";
    const peer = this.correctPeer?.(connection.peer, request) ?? connection.peer;
    const exchange = new RequestFlow(connection, transport, request, peer, vhost);
    exchange.passOn = next;
    if (!connection.isOwn) exchange.inheritContext();
    connection.exchanges.push(exchange);
    this.sessions++;
    this.requests++;
    this.watch.start();
    transport.attach(exchange);
    if (this.observer) exchange.startedAt = performance.now();
    reportStart(exchange);

    if (refusal !== 0) exchange.reject(refusal);
    // RFC 9110 9.3.7: `OPTIONS *` asks about the server as a whole, so no handler has the answer.
    else if (uri === undefined) exchange.reject(url === "*" ? 204 : 400);
    else if (!vhost) exchange.reject(404);
    else exchange.begin();
  }

  report(exchange: Exchange): void {
    reportEnd(exchange);
    if (!exchange.passedOn) this.observer?.(exchange);
  }

  forget(connection: Connection): void {
    this.connections.delete(connection);
    this.emptiness.check();
  }

  /**
   * Lets requests finish, and closes connections.
   * @param idleGrace how long an idle connection stays open. A client may be sending on it at this very moment;
   * if so it gets its answer, with word to go elsewhere next time.
   */
  async drain(idleGrace: number, timeout: number): Promise<void> {
    this.draining = true;
    this.idleGrace = idleGrace;
    for (const connection of [...this.connections]) connection.closeWhenIdle(idleGrace);
    await this.whenEmpty(timeout);
    if (this.sessions > 0) {
      countLimit("shutdownTimeout", this.sessions);
      this.core.log.warn("Cutting %d requests that outlasted limits.shutdownTimeout", this.sessions);
    }
    for (const connection of [...this.connections]) connection.destroy();
    this.watch.stop();
    this.admission.stop();
  }

  /** Resolves when every connection has ended, or the time is up. */
  whenEmpty(timeout: number): Promise<void> {
    return this.emptiness.wait(timeout);
  }

  /** By the configuration alone, for when hooks can no longer be asked. */
  private hasRouteFor(request: RequestHead, url: string): boolean {
    const uri = cleanUri(pathOf(url));
    if (uri === undefined) return false;
    const scope = this.mount.hosts.find(request)?.scopeOf(uri);
    return scope !== undefined && (scope.handlerModule ?? findDocument(scope, uri)) !== undefined;
  }
}
