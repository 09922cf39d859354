import type { Http2Session } from "node:http2";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { LSI_DATA_IP, LSI_DATA_L4, LSI_HKPT_L4_ENDSESSION } from "../../api/constants.js";
import type { L4Session } from "../../api/session.js";
import { holderEnded } from "../../notifiers/locks/loop-holders.js";
import { warnOfHeldLocks } from "../../session/handler-outcome.js";
import { AFTERMATH, type RequestTag } from "../../session/race-probe.js";
import type { Peer } from "../../session/request-head.js";
import { HookHost } from "../hooks/hook-host.js";
import { type HookContext, runHooks } from "../hooks/run-hooks.js";
import type { Http1Connection } from "../http/http1-connection.js";
import { closeWhenSilent } from "../http/linger.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { ModuleData } from "../modules/module-data.js";
import type { Exchange } from "../request/exchange.js";
import type { Entrance } from "../routing/routes.js";
import { createConnectionSession } from "./connection-session.js";
import { peerOf } from "./peer.js";
import type { Traffic } from "./traffic.js";

/** One client connection. It ends after its socket and all its requests have. */
export class Connection extends HookHost<L4Session> implements HookContext {
  tag: RequestTag | undefined = undefined;
  readonly peer: Peer;
  /** Oldest first. There are several with pipelining and HTTP/2, or while a thread works on past its response. */
  readonly exchanges: Exchange[] = [];
  /** What HTTP is spoken over: the socket, or L4 filters around it. */
  stream: Duplex;
  http1: Http1Connection | undefined;
  http2: Http2Session | undefined;
  /** The socket has closed. */
  stopHooks = false;
  /** Set once it is to close. */
  private idleGrace: number | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private ending = false;
  private readonly data: (ModuleData | undefined)[] = [];
  private readonly onClose = (): void => this.closed();

  constructor(
    readonly traffic: Traffic,
    readonly entrance: Entrance,
    readonly socket: Socket,
    /** False if it belongs to a server that the engine is mounted in: then no L4 hook runs, and it is never closed. */
    readonly isOwn: boolean,
  ) {
    super(traffic.core, traffic.nextId(), entrance.scope);
    this.stream = socket;
    this.peer = peerOf(socket);
    traffic.connections.add(this);
    socket.on("close", this.onClose);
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
    const { http2 } = this;
    this.idleGrace = grace;
    // A request that crosses GOAWAY is refused, so with a grace it goes just after one.
    if (grace === 0) http2?.close();
    else http2?.once("stream", () => setImmediate(() => http2.close()));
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
    return this.exchanges.length > 0 || (this.http1 !== undefined && this.http1.queue.length > 0);
  }

  private awaitIdleness(grace: number): void {
    clearTimeout(this.idleTimer);
    if (this.isBusy) return;
    if (!this.isOwn) this.closed();
    else if (grace > 0) this.idleTimer = setTimeout(() => this.isBusy || this.closeWhenIdle(), grace);
    else if (this.http2) closeWhenSilent(this.socket, this.core.config.limits.clientTimeout);
    else this.closeOnceSent();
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
