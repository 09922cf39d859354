// Which host a request is for, whichever protocol brought it.
import { isIPv6 } from "node:net";
import { findHeader } from "../../session/header-list.js";
import type { RequestHead } from "../../session/request-head.js";

/** RFC 3986 3.2.2 and 3.2.3. */
const HOST = /^(?:\[([\da-f:.]+)\]|(?:[\w.~!$&'()*+,;=-]|%[\da-f]{2})+)(?::(\d{0,5}))?$/i;
const ABSOLUTE_FORM = /^https?:\/\/([^/?]+)/i;
const MAX_PORT = 65535;

/** Most requests are for the same host as the one before. */
let lastValidHost = "";

/** An empty value is valid: it is what RFC 9112 3.2 asks for when the target has no authority. */
export function isValidHost(value: string): boolean {
  if (value === lastValidHost) return true;
  const [whole, ipv6, port] = HOST.exec(value) ?? [];
  if (whole === undefined) return value === "";
  const isValid = (ipv6 === undefined || isIPv6(ipv6)) && Number(port ?? 0) <= MAX_PORT;
  if (isValid) lastValidHost = value;
  return isValid;
}

/**
 * Checks the form of a request's target. One in absolute form names the host, whatever the Host header says
 * (RFC 9112 3.2.2), so that header is replaced: routing, hooks and handlers must all see the same host.
 */
export function adoptTarget(request: RequestHead): boolean {
  const { target } = request;
  if (target.charCodeAt(0) === 0x2f) return true;
  if (target === "*") return request.method === "OPTIONS";
  const authority = ABSOLUTE_FORM.exec(target)?.[1];
  if (authority === undefined || !isValidHost(authority)) return false;
  const headers = [...request.headers];
  const at = findHeader(headers, "host");
  if (at < 0) headers.unshift("Host", authority);
  else headers[at + 1] = authority;
  request.replaceHeaders(headers);
  return true;
}

/** For heads that Node has parsed, which leaves these checks to its user. */
export function hasValidAuthority(request: RequestHead): boolean {
  const { headers } = request;
  const at = findHeader(headers, "host");
  if (at >= 0 && (!isValidHost(headers[at + 1]) || findHeader(headers, "host", at + 2) >= 0)) return false;
  return adoptTarget(request);
}
