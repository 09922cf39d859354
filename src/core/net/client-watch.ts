import type { Socket } from "node:net";
import type { Exchange } from "../request/exchange.js";
import type { Traffic } from "./traffic.js";

interface Window {
  waitedMs: number;
  movedAtStart: number;
}

/** libuv's counters show progress within a write, which matters when a write takes a slow client a while. */
type CountingSocket = Socket & { _handle?: { bytesWritten: number; writeQueueSize: number } | null };

/** Cuts off clients that move less than `minDataRate` over `clientTimeout` of our waiting on them. */
export class ClientWatch {
  private timer: NodeJS.Timeout | undefined;
  private readonly windows = new WeakMap<Exchange, Window>();
  private readonly tickMs: number;

  constructor(private readonly traffic: Traffic) {
    this.tickMs = Math.max(1, Math.min(1000, traffic.core.config.limits.clientTimeout / 4));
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
      for (const exchange of [...connection.exchanges]) if (waitsOnClient(exchange)) this.check(exchange);
    }
  }

  private check(exchange: Exchange): void {
    const { clientTimeout, minDataRate } = exchange.core.config.limits;
    const moved = movedBytes(exchange);
    const window = this.windows.get(exchange);
    if (window) {
      window.waitedMs += this.tickMs;
      if (window.waitedMs < clientTimeout) return;
      if (moved - window.movedAtStart < (minDataRate * window.waitedMs) / 1000) return cutOff(exchange);
    }
    this.windows.set(exchange, { waitedMs: 0, movedAtStart: moved });
  }
}

function waitsOnClient({ closed, body, wire, res, isHttp2 }: Exchange): boolean {
  if (closed) return false;
  // A pipelined response has no socket until those before it are done.
  return body.waitsOnClient || ((wire.queued > 0 || wire.ended) && (isHttp2 || res.socket !== null));
}

function movedBytes({ movedBytes, isHttp2, connection }: Exchange): number {
  const handle = isHttp2 ? undefined : (connection.socket as CountingSocket)._handle;
  return handle ? connection.socket.bytesRead + handle.bytesWritten - handle.writeQueueSize : movedBytes;
}

function cutOff(exchange: Exchange): void {
  exchange.log.info({ ip: exchange.peer.ip }, "Cut off a client that is slower than limits.minDataRate");
  if (exchange.wire.started) {
    exchange.wire.destroy();
  } else {
    exchange.res.shouldKeepAlive = false;
    exchange.fail(408, false);
  }
}
