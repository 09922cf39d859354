import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { trimBlanks } from "../../session/header-list.js";

const NOT_IN_HTTP2 = /^(?:connection|keep-alive|proxy-connection|upgrade|http2-settings|te)$/;

/** An HTTP/2 request's headers as HTTP/1 would have them. */
export function plainHeaders({ rawHeaders, headers }: IncomingMessage): string[] {
  const plain: string[] = [];
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = rawHeaders[i] === ":authority" && headers.host === undefined ? "host" : rawHeaders[i];
    if (!name.startsWith(":")) plain.push(name, rawHeaders[i + 1]);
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
