import type { Socket } from "node:net";
import { EmptyWait } from "./empty-wait.js";

/** A TLS socket and the TCP socket beneath it have nothing else in common that Node shows. */
const endsOf = (socket: Socket): string =>
  `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

/** A TLS listener's sockets that are accepted, but are no connection yet. */
export class Handshakes {
  private readonly sockets = new Map<string, Socket>();
  private readonly emptiness = new EmptyWait(this.sockets);

  begin(tcp: Socket): void {
    if (tcp.remoteAddress === undefined) return void tcp.destroy();
    const ends = endsOf(tcp);
    this.sockets.set(ends, tcp);
    tcp.on("close", () => this.sockets.get(ends) === tcp && this.forget(ends));
  }

  end(tls: Socket): void {
    this.forget(endsOf(tls));
  }

  /** Resolves when none is left, or the time is up. */
  whenOver(timeout: number): Promise<void> {
    return this.emptiness.wait(timeout);
  }

  destroy(): void {
    for (const socket of this.sockets.values()) socket.destroy();
  }

  private forget(ends: string): void {
    this.sockets.delete(ends);
    this.emptiness.check();
  }
}
