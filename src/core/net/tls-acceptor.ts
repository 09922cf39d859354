import type { Socket } from "node:net";
import type { SecureContext, Server, TLSSocket, TlsOptions } from "node:tls";
import type { ResolvedTls } from "../../config/resolved.js";
import { lazyPackage } from "../../session/lazy.js";
import { sayUnavailable } from "./admission.js";
import { EmptyWait } from "./empty-wait.js";

const tls = lazyPackage<typeof import("node:tls")>("node:tls");
const crypto = lazyPackage<typeof import("node:crypto")>("node:crypto");

/** Picks the certificate that names the host exactly, else one whose wildcard covers it, else the listener's own. */
function chooseByName(config: ResolvedTls): TlsOptions["SNICallback"] {
  const choices = [config, ...(config.sni ?? [])].map(({ key, cert }) => ({
    certificate: new (crypto().X509Certificate)(cert),
    // The chosen context's authorities replace the listener's.
    context: tls().createSecureContext({ key, cert, ca: config.clients?.ca }),
  }));
  const find = (name: string, wildcards: boolean): SecureContext | undefined =>
    choices.find(({ certificate }) => certificate.checkHost(name, { wildcards }))?.context;
  return (asked, done) => {
    const name = asked.replace(/\.$/, "");
    // checkHost throws on some names, and takes a leading dot for any subdomain.
    done(null, /^\w[\w.-]*$/.test(name) ? (find(name, false) ?? find(name, true)) : undefined);
  };
}

/** Shakes hands over a listener's accepted sockets. */
export class TlsAcceptor {
  private readonly server: Server;
  /** For clients that get only a 503, which is simplest to say in HTTP/1. */
  private readonly refuser: Server;
  /** Those that are still shaking hands, and those that have become connections. */
  private readonly sockets = new Set<Socket>();
  private secured = 0;
  private readonly emptiness = new EmptyWait(this);

  constructor(config: ResolvedTls, handshakeTimeout: number, accept: (socket: TLSSocket) => void) {
    const { key, cert, clients } = config;
    const options: TlsOptions = {
      key,
      cert,
      handshakeTimeout,
      ...(config.sni?.length && { SNICallback: chooseByName(config) }),
      ...(clients && { ca: clients.ca, requestCert: true, rejectUnauthorized: clients.required }),
    };
    const serverOf = (ALPNProtocols: string[] | undefined, listener: (socket: TLSSocket) => void): Server =>
      tls()
        .createServer({ ...options, ALPNProtocols }, listener)
        .on("tlsClientError", (_error, socket) => socket.destroy());
    this.refuser = serverOf(undefined, sayUnavailable);
    this.server = serverOf(["h2", "http/1.1"], (socket) => {
      // A new handshake could change the client's certificate under the requests that it has let in.
      if (clients) socket.disableRenegotiation();
      this.secured++;
      socket.once("close", () => this.secured--);
      this.emptiness.check();
      accept(socket);
    });
  }

  /** How many handshakes are under way. */
  get size(): number {
    return Math.max(0, this.sockets.size - this.secured);
  }

  take(socket: Socket): void {
    this.sockets.add(socket);
    socket.once("close", () => {
      this.sockets.delete(socket);
      this.emptiness.check();
    });
    this.server.emit("connection", socket);
  }

  refuse(socket: Socket): void {
    this.refuser.emit("connection", socket);
  }

  /** Resolves when no handshake is left, or the time is up. */
  whenOver(timeout: number): Promise<void> {
    return this.emptiness.wait(timeout);
  }

  destroy(): void {
    for (const socket of this.sockets) socket.destroy();
  }
}
