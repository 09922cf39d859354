// Who may talk to the admin listener.
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { isIPv6 } from "node:net";

/** A request that gets an error status, with a message for whoever sent it. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

const LOOPBACK_NAMES = ["localhost", "127.0.0.1", "[::1]"];

/** The host in a `Host` header or a setting, as a browser would spell it. */
function hostnameOf(host: string): string | undefined {
  const url = `http://${isIPv6(host) ? `[${host}]` : host}`;
  return /^[\w.:[\]-]+$/.test(host) && URL.canParse(url) ? new URL(url).hostname : undefined;
}

/**
 * A page on another site can reach a loopback port through a browser, under its own name too if it
 * points that name at us. Any port is accepted in `Host`, as tunnels and containers change it.
 */
export function checkSource({ headers, socket }: IncomingMessage, ownNames: string[]): void {
  const { host = "", origin } = headers;
  const reached = socket.localAddress?.replace(/^::ffff:(?=\d+\.)/, "") ?? "";
  const hostname = hostnameOf(host);
  if (!hostname || ![...LOOPBACK_NAMES, reached, ...ownNames].some((name) => hostnameOf(name) === hostname))
    throw new Refusal(403, "This Host is not the admin listener's. If it should be, add it to admin.hosts.");
  if (origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`)
    throw new Refusal(403, "Requests from another origin are refused.");
}

const digest = (text: string): Buffer => createHash("sha256").update(text).digest();

export function checkToken({ headers }: IncomingMessage, token: string): void {
  const given = /^Bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1];
  if (given !== undefined && timingSafeEqual(digest(given), digest(token))) return;
  const problem =
    given === undefined ? "Send the header Authorization: Bearer TOKEN." : "The token is wrong.";
  throw new Refusal(401, problem, { "WWW-Authenticate": 'Bearer realm="heddle"' });
}
