import { isIP, type Server, type Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { lazyPackage } from "../../session/lazy.js";
import type { Peer, RequestHead } from "../../session/request-head.js";

const proxyAddr = lazyPackage<typeof import("proxy-addr")>("proxy-addr");

/** A dual-stack socket spells an IPv4 address "::ffff:1.2.3.4". */
const plainIp = (address: string | undefined): string => (address ?? "").replace(/^::ffff:(?=\d+\.)/i, "");

const LOOPBACK = "127.0.0.1";

/** For a socket of another server's. One with no address is not enough: it may be dead, or a stand-in. */
export function isUnixSocket(socket: Socket & { server?: Server }): boolean {
  return socket.remoteAddress === undefined && typeof socket.server?.address?.() === "string";
}

/** A unix socket's client is on this machine, and so counts as loopback. */
export function peerOf(socket: Socket, isUnix: boolean): Peer {
  const tls = (socket as TLSSocket).encrypted ? (socket as TLSSocket) : undefined;
  return {
    ip: isUnix ? LOOPBACK : plainIp(socket.remoteAddress),
    port: socket.remotePort ?? 0,
    localIp: isUnix ? LOOPBACK : plainIp(socket.localAddress),
    localPort: socket.localPort ?? 0,
    secure: tls !== undefined,
    tlsVersion: tls?.getProtocol() ?? undefined,
    tlsCipher: tls?.getCipher()?.name,
    clientCertificate: tls?.authorized ? tls.getPeerCertificate()?.raw?.toString("base64") : undefined,
  };
}

/** A client can write any entry of a forwarded list but the last, which its proxy added. */
const lastEntry = (list: string | undefined): string | undefined => list?.split(",").at(-1)?.trim();

/** Some proxies write `1.2.3.4:5678` or `[::1]:5678`. */
const withoutPort = (entry: string): string =>
  entry.trim().replace(/^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/, "$1$2");

/** Makes a function that corrects a peer by the X-Forwarded-* headers of a request from a trusted proxy. */
export function trustProxies(addresses: string[]): (peer: Peer, request: RequestHead) => Peer {
  const isTrusted = proxyAddr().compile(addresses);
  return (peer, request) => {
    if (!isTrusted(peer.ip, 0)) return peer;
    const hops = (request.header("x-forwarded-for") ?? "").split(",").map(withoutPort).filter(Boolean);
    const ip = plainIp(hops.findLast((hop, index) => index === 0 || !isTrusted(hop, 0)));
    const protocol = lastEntry(request.header("x-forwarded-proto"))?.toLowerCase();
    return {
      ...peer,
      ip: isIP(ip) ? ip : peer.ip,
      secure: protocol ? protocol === "https" : peer.secure,
      forwardedHost: lastEntry(request.header("x-forwarded-host")),
    };
  };
}
