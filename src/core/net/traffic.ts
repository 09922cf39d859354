import type { IncomingMessage, ServerResponse } from "node:http";
import type { Http2ServerRequest } from "node:http2";
import { RequestHead } from "../../session/request-head.js";
import { cleanUri, pathOf, queryOf } from "../../session/uri.js";
import type { Core } from "../core.js";
import { findDocument } from "../handlers/doc-root.js";
import { Exchange } from "../request/exchange.js";
import type { RequestFlow } from "../request/request-flow.js";
import type { Entrance } from "../routing/routes.js";
import { HostMatcher } from "../routing/virtual-host.js";
import { ClientWatch } from "./client-watch.js";
import { Connection } from "./connection.js";
import { targetBelow } from "./mount-path.js";
import { trustProxies } from "./peer.js";
import { reportEnd, reportStart } from "./request-report.js";

export type Next = (error?: unknown) => void;

/** A server's connections and requests. Every request enters at `serve` or `serveMounted`. */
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
  private lastId = 0;
  /** By HTTP/1 socket or HTTP/2 session. */
  private readonly byCarrier = new WeakMap<object, Connection>();
  private readonly mount: Entrance;
  private readonly watch: ClientWatch;
  private readonly correctPeer: ReturnType<typeof trustProxies> | undefined;
  private awaitingBody: RequestFlow[] = [];
  private onEmpty: (() => void) | undefined;

  constructor(readonly core: Core) {
    const { routes, config } = core;
    this.mount = { scope: routes.server, hosts: new HostMatcher(routes.vhosts) };
    this.watch = new ClientWatch(this);
    this.correctPeer = config.trustProxy.length > 0 ? trustProxies(config.trustProxy) : undefined;
  }

  nextId(): number {
    return ++this.lastId;
  }

  bind(carrier: object, connection: Connection): void {
    this.byCarrier.set(carrier, connection);
  }

  serve(req: IncomingMessage, res: ServerResponse, awaitsContinue: boolean): void {
    const connection = this.byCarrier.get(carrierOf(req));
    if (connection) this.begin(connection, req, res, req.url as string, req.url as string, awaitsContinue);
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
    if (this.draining) {
      if (next && !this.hasRouteFor(req, url)) return next();
      return void res.writeHead(503, { "Retry-After": "1" }).end();
    }
    // Under HTTP/2, `socket` stands for one stream and closes with it.
    let connection = this.byCarrier.get(socket);
    if (!connection) {
      connection = new Connection(this, this.mount, socket, false);
      this.bind(socket, connection);
    }
    this.begin(connection, req, res, req.originalUrl ?? (req.url as string), url, false, next);
  }

  atEndOfTurn(flow: RequestFlow): void {
    if (this.awaitingBody.push(flow) > 1) return;
    setImmediate(() => {
      const flows = this.awaitingBody;
      this.awaitingBody = [];
      for (const waiting of flows) waiting.stopAwaitingBody();
    });
  }

  report(exchange: Exchange): void {
    reportEnd(exchange);
    if (!exchange.flow.passedOn) this.observer?.(exchange);
  }

  forget(connection: Connection): void {
    this.connections.delete(connection);
    if (this.connections.size === 0) this.onEmpty?.();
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
    if (this.sessions > 0)
      this.core.log.warn("Cutting %d requests that outlasted limits.shutdownTimeout", this.sessions);
    for (const connection of [...this.connections]) connection.destroy();
    this.watch.stop();
  }

  /** Resolves when every connection has ended, or the time is up. */
  whenEmpty(timeout: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.connections.size === 0 || timeout <= 0) return resolve();
      const timer = setTimeout(resolve, timeout);
      this.onEmpty = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** By the configuration alone, for when hooks can no longer be asked. */
  private hasRouteFor(req: IncomingMessage, url: string): boolean {
    const uri = cleanUri(pathOf(url));
    if (uri === undefined) return false;
    const scope = this.mount.hosts.find(hostOf(req))?.scopeOf(uri);
    return scope !== undefined && (scope.handlerModule ?? findDocument(scope, uri)) !== undefined;
  }

  /** @param url is `target` without a mount's path prefix. */
  private begin(
    connection: Connection,
    req: IncomingMessage,
    res: ServerResponse,
    target: string,
    url: string,
    awaitsContinue: boolean,
    next?: Next,
  ): void {
    if (connection.stopHooks) return;
    const isHttp2 = req.httpVersionMajor === 2;
    const uri = cleanUri(pathOf(url));
    const vhost = connection.entrance.hosts.find(hostOf(req));
    if (next && (uri === undefined || !vhost)) return next();

    const request = new RequestHead(
      req.method as string,
      target,
      req.httpVersion,
      isHttp2 ? plainHeaders(req) : req.rawHeaders,
    );
    request.uri = uri ?? "/";
    if (url !== target) request.query = queryOf(url);
    const peer = this.correctPeer?.(connection.peer, req) ?? connection.peer;
    const exchange = new Exchange(connection, req, res, request, peer, vhost);
    exchange.flow.awaitsContinue = awaitsContinue;
    exchange.flow.passOn = next;
    connection.exchanges.push(exchange);
    this.sessions++;
    this.requests++;
    this.watch.start();
    res.on("close", () => exchange.close());
    reportStart(exchange);

    if (uri === undefined) exchange.flow.reject(400);
    else if (isHttp2 && headerBytes(request) > this.core.config.limits.maxHeaderSize)
      exchange.flow.reject(431);
    else if (!vhost) exchange.flow.reject(404);
    else exchange.flow.begin();
  }
}

const hostOf = ({ headers }: IncomingMessage): string => headers.host ?? (headers[":authority"] as string);

function carrierOf(req: IncomingMessage): object {
  return req.httpVersionMajor === 2
    ? ((req as unknown as Http2ServerRequest).stream.session ?? req)
    : req.socket;
}

/** An HTTP/2 request's headers as HTTP/1 would have them. */
function plainHeaders({ rawHeaders, headers }: IncomingMessage): string[] {
  const plain: string[] = [];
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = rawHeaders[i] === ":authority" && headers.host === undefined ? "host" : rawHeaders[i];
    if (!name.startsWith(":")) plain.push(name, rawHeaders[i + 1]);
  }
  return plain;
}

function headerBytes({ target, headers }: RequestHead): number {
  return headers.reduce((sum, text) => sum + text.length, target.length);
}
