import type { OutgoingHttpHeaders } from "node:http";
import { trimBlanks } from "../../session/header-list.js";

const NOT_IN_HTTP2 =
  /^(?:connection|keep-alive|proxy-connection|upgrade|http2-settings|te|transfer-encoding)$/;

/**
 * An HTTP/2 request's headers as HTTP/1 would have them. A Host that differs from `:authority` stays beside it, and
 * so is refused as two hosts are (RFC 9113 8.3.1).
 */
export function plainHeaders(raw: readonly string[]): string[] {
  const plain: string[] = [];
  let authority: string | undefined;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i];
    const value = raw[i + 1];
    if (name === ":authority") {
      authority = value;
      plain.push("host", value);
    } else if (name[0] !== ":" && (name !== "host" || value.toLowerCase() !== authority?.toLowerCase())) {
      plain.push(name, value);
    }
  }
  return plain;
}

export function flatLines(headers: OutgoingHttpHeaders): string[] {
  return Object.entries(headers).flatMap(([name, values]) =>
    [values].flat().flatMap((value) => [name, `${value}`]),
  );
}

export function http2Headers(lines: readonly string[]): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (let i = 0; i < lines.length; i += 2) {
    const name = lines[i].toLowerCase();
    const value = trimBlanks(lines[i + 1]);
    const earlier = headers[name];
    if (NOT_IN_HTTP2.test(name)) continue;
    if (name === "set-cookie") headers[name] = [...(earlier ?? []), value];
    else headers[name] = earlier === undefined ? value : `${earlier}, ${value}`;
  }
  return headers;
}
