import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { LSI_DATA_IP, LSI_DATA_L4, LSI_HKPT_L4_ENDSESSION } from "../../api/constants.js";
import type { L4Session } from "../../api/session.js";
import type { Limits } from "../../config/resolved.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { holderEnded } from "../../notifiers/locks/loop-holders.js";
import { warnOfHeldLocks } from "../../session/handler-outcome.js";
import { AFTERMATH, type RequestTag } from "../../session/race-probe.js";
import type { Peer, RequestHead } from "../../session/request-head.js";
import type { Core } from "../core.js";
import { HookHost } from "../hooks/hook-host.js";
import { type HookContext, runHooks } from "../hooks/run-hooks.js";
import type { Http1Connection } from "../http/http1-connection.js";
import type { Http2Connection } from "../http/http2-connection.js";
import { closeWhenSilent } from "../http/linger.js";
import type { Refusal } from "../http/syntax.js";
import type { ConnectionHost, Transport } from "../http/transport.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { ModuleData } from "../modules/module-data.js";
import type { Exchange, RequestSource } from "../request/exchange.js";
import type { Entrance } from "../routing/routes.js";
import { createConnectionSession } from "./connection-session.js";

/** A client that had a response this lately is likely to be sending its next request as the server closes. */
const BUSY_MS = 500;

/** What a connection needs of its server. */
type ConnectionOwner = RequestSource["traffic"] & {
  readonly core: Core;
  readonly connections: Set<Connection>;
  readonly draining: boolean;
  sessions: number;
  begin(connection: Connection, transport: Transport, request: RequestHead, refusal: number): void;
  forget(connection: Connection): void;
};

/** One client connection. It ends after its socket and all its requests have. */
export class Connection extends HookHost<L4Session> implements HookContext, ConnectionHost {
  tag: RequestTag | undefined = undefined;
  /** Oldest first. There are several with pipelining and HTTP/2, or while a thread works on past its response. */
  readonly exchanges: Exchange[] = [];
  /** What HTTP is spoken over: the socket, or L4 filters around it. */
  stream: Duplex;
  http1: Http1Connection | undefined;
  http2: Http2Connection | undefined;
  /** The socket has closed. */
  stopHooks = false;
  /** Set once it is to close. */
  private idleGrace: number | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private ending = false;
  private readonly data: (ModuleData | undefined)[] = [];
  private readonly onClose = (): void => this.closed();

  constructor(
    readonly traffic: ConnectionOwner,
    readonly entrance: Entrance,
    readonly socket: Socket,
    readonly peer: Peer,
    /** False if it belongs to a server that the engine is mounted in: then no L4 hook runs, and it is never closed. */
    readonly isOwn: boolean,
  ) {
    super(traffic.core, traffic.nextId(), entrance.scope);
    this.stream = socket;
    traffic.connections.add(this);
    socket.on("close", this.onClose);
  }

  get limits(): Limits {
    return this.core.config.limits;
  }

  get isDraining(): boolean {
    return this.traffic.draining;
  }

  begin(transport: Transport, request: RequestHead, refusal: number): void {
    this.traffic.begin(this, transport, request, refusal);
  }

  noteRefusal({ status, message, limit }: Refusal): void {
    if (limit) countLimit(limit);
    this.core.log.debug({ ip: this.peer.ip }, "Refused a request with %d: %s", status, message);
  }

  moduleData(level: number): ModuleData | undefined {
    if (!this.traffic.connections.has(this)) return undefined;
    if (level === LSI_DATA_L4) this.data[level] ??= new ModuleData(this.core, level);
    if (level === LSI_DATA_IP) this.data[level] ??= this.core.ipData.hold(this.peer.ip);
    return this.data[level];
  }

  remove(exchange: Exchange): void {
    const { exchanges } = this;
    if (exchanges.at(-1) === exchange) exchanges.pop();
    else exchanges.splice(exchanges.indexOf(exchange), 1);
    this.traffic.sessions--;
    if (this.stopHooks) this.endIfIdle();
    else if (this.idleGrace !== undefined) this.awaitIdleness(this.idleGrace);
  }

  /** @param grace how long it may stay idle first, after its last response too: a request may be on its way. */
  closeWhenIdle(grace = 0): void {
    this.idleGrace = grace;
    this.http2?.goAway(grace > 0 || this.http2.idleMs < BUSY_MS);
    this.awaitIdleness(grace);
  }

  closeOnceSent(): void {
    this.stream.end(() => this.socket.destroy());
  }

  destroy(): void {
    if (this.isOwn) this.socket.destroy();
    else for (const exchange of this.exchanges) if (!exchange.closed) exchange.wire.destroy();
    this.closed();
  }

  protected createSession(module: LoadedModule): L4Session {
    return createConnectionSession(this, module);
  }

  private get isBusy(): boolean {
    return this.exchanges.length > 0 || (this.http1?.queue.length ?? 0) > 0;
  }

  private awaitIdleness(grace: number): void {
    clearTimeout(this.idleTimer);
    if (this.isBusy || this.stopHooks) return;
    const wait = Math.max(grace, BUSY_MS - ((this.http1 ?? this.http2)?.idleMs ?? Infinity));
    // If the loop was held up, what came in meanwhile is read first.
    const closeIfStillIdle = (): void => void setImmediate(() => this.isBusy || this.closeWhenIdle());
    if (!this.isOwn) this.closed();
    else if (wait > 0) this.idleTimer = setTimeout(closeIfStillIdle, wait);
    else if (!this.http2) this.closeOnceSent();
    else {
      this.http2.goAway(false);
      closeWhenSilent(this.socket, this.core.config.limits.clientTimeout);
    }
  }

  private closed(): void {
    if (this.stopHooks) return;
    this.stopHooks = true;
    clearTimeout(this.idleTimer);
    if (!this.isOwn) this.socket.off("close", this.onClose);
    this.abandonRuns();
    for (const exchange of [...this.exchanges]) exchange.close();
    this.endIfIdle();
  }

  private endIfIdle(): void {
    if (this.ending || this.exchanges.length > 0) return;
    this.ending = true;
    this.tag = AFTERMATH;
    if (this.isOwn) runHooks(this, LSI_HKPT_L4_ENDSESSION, this, () => this.release());
    else this.release();
  }

  private release(): void {
    for (const data of this.data) data?.letGo();
    holderEnded(this, ({ core }, locks) => warnOfHeldLocks(core.log, locks));
    this.traffic.forget(this);
  }
}
