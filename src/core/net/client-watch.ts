import type { Socket } from "node:net";
import { countLimit } from "../../diagnostics/limit-counts.js";
import type { Exchange } from "../request/exchange.js";
import type { Connection } from "./connection.js";

/** What the watch needs of its server. */
interface Watched {
  readonly connections: Iterable<Connection>;
  readonly sessions: number;
}

interface Window {
  waitedMs: number;
  movedAtStart: number;
}

/** An HTTP/2 stream's estimated progress within its current write, which began at `movedBytes`. */
interface Share {
  movedBytes: number;
  bytes: number;
}

/** libuv's counters show progress within a write, which matters when a write takes a slow client a while. */
interface Handle {
  bytesWritten: number;
  writeQueueSize: number;
  /** Beneath TLS. */
  _parent?: Handle | null;
}

/** Cuts off clients that move less than `minDataRate` over `clientTimeout` of our waiting on them. */
export class ClientWatch {
  private timer: NodeJS.Timeout | undefined;
  private readonly windows = new WeakMap<Exchange, Window>();
  private readonly shares = new WeakMap<Exchange, Share>();
  private readonly sentAtLastTick = new WeakMap<Connection, number>();
  private readonly tickMs: number;

  constructor(
    private readonly traffic: Watched,
    clientTimeout: number,
  ) {
    this.tickMs = Math.max(1, Math.min(1000, clientTimeout / 4));
  }

  /** The watch runs only while there are requests. */
  start(): void {
    this.timer ??= setInterval(() => this.tick(), this.tickMs).unref();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private tick(): void {
    if (this.traffic.sessions === 0) this.stop();
    for (const connection of this.traffic.connections) {
      if (connection.exchanges.length === 0) continue;
      if (connection.http2) this.shareOut(connection);
      for (const exchange of [...connection.exchanges])
        if (waitsOnClient(exchange)) this.check(exchange, connection.socket);
    }
  }

  /**
   * Node tells of an HTTP/2 stream's progress only when a whole write is done. Meanwhile each stream is credited
   * with a share of what its connection sends, up to the size of that write, so that other streams cannot cover for it.
   */
  private shareOut(connection: Connection): void {
    const sent = sentBytes(connection.socket) ?? 0;
    const sentNow = sent - (this.sentAtLastTick.get(connection) ?? sent);
    this.sentAtLastTick.set(connection, sent);
    const sending = connection.exchanges.filter(({ wire }) => unsentBytes(wire) > 0);
    for (const exchange of sending) {
      const bytes = Math.min(unsentBytes(exchange.wire), this.shareOf(exchange) + sentNow / sending.length);
      this.shares.set(exchange, { movedBytes: exchange.movedBytes, bytes });
    }
  }

  private shareOf(exchange: Exchange): number {
    const share = this.shares.get(exchange);
    return share?.movedBytes === exchange.movedBytes ? share.bytes : 0;
  }

  private movedBytes(exchange: Exchange, socket: Socket): number {
    const sent = exchange.transport.isMultiplexed ? undefined : sentBytes(socket);
    return sent === undefined ? exchange.movedBytes + this.shareOf(exchange) : socket.bytesRead + sent;
  }

  private check(exchange: Exchange, socket: Socket): void {
    const { clientTimeout, minDataRate } = exchange.core.config.limits;
    const moved = this.movedBytes(exchange, socket);
    const window = this.windows.get(exchange);
    if (window) {
      window.waitedMs += this.tickMs;
      if (window.waitedMs < clientTimeout) return;
      // An estimate that was too high is corrected downwards, and only by progress.
      if (Math.abs(moved - window.movedAtStart) < (minDataRate * window.waitedMs) / 1000)
        return cutOff(exchange);
    }
    this.windows.set(exchange, { waitedMs: 0, movedAtStart: moved });
  }
}

function waitsOnClient({ closed, existingBody, wire, transport }: Exchange): boolean {
  if (closed) return false;
  return existingBody?.waitsOnClient || ((wire.queued > 0 || wire.ended) && !transport.awaitsItsTurn);
}

/** A response that was sent whole is not counted as queued. */
const unsentBytes = ({ queued, ended, bodyBytes }: Exchange["wire"]): number =>
  queued || (ended ? bodyBytes : 0);

/** What the kernel has taken. */
function sentBytes(socket: Socket): number | undefined {
  const top = (socket as Socket & { _handle?: Handle | null })._handle;
  const handle = top?._parent ?? top;
  return handle ? handle.bytesWritten - handle.writeQueueSize : undefined;
}

function cutOff(exchange: Exchange): void {
  countLimit("minDataRate");
  exchange.log.info({ ip: exchange.peer.ip }, "Cut off a client that is slower than limits.minDataRate");
  if (exchange.wire.started) {
    exchange.wire.destroy();
  } else {
    exchange.transport.closeAfterwards();
    exchange.fail(408, false);
  }
}
