// Answers HTTP/1 that never becomes a request, or turns bad within one.
import { type IncomingMessage, STATUS_CODES } from "node:http";
import type { Connection } from "./connection.js";

const STATUS_BY_CODE: Record<string, number> = {
  HPE_HEADER_OVERFLOW: 431,
  HPE_CHUNK_EXTENSIONS_OVERFLOW: 413,
  ERR_HTTP_REQUEST_TIMEOUT: 408,
};

/** Node's parser fails again at each further byte. */
const refused = new WeakSet<Connection>();

/** Node's own answer would be taken for that of an earlier request, or be lost in a reset. */
export function onClientError(connection: Connection, { code = "", message }: NodeJS.ErrnoException): void {
  // The client has stopped in the middle of a request, which `onHalfClose` deals with.
  if (code === "HPE_INVALID_EOF_STATE") return;
  const status = STATUS_BY_CODE[code] ?? (code.startsWith("HPE_") ? 400 : undefined);
  if (status === undefined) return connection.destroy();
  if (refused.has(connection)) return;
  refused.add(connection);
  connection.core.log.debug({ ip: connection.peer.ip }, "Refused a request with %d: %s", status, message);

  const last = connection.exchanges.findLast(({ closed }) => !closed);
  if (!last) {
    answerAndClose(connection, status);
  } else if (status === 408) {
    connection.closeWhenIdle();
  } else if (last.req.complete) {
    last.res.once("close", () => answerAndClose(connection, status));
  } else {
    last.res.shouldKeepAlive = false;
    last.fail(status, false);
  }
}

function answerAndClose(connection: Connection, status: number): void {
  const { stream, core } = connection;
  if (stream.writable)
    stream.end(
      `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`,
    );
  // A late head is still being parsed, and must not become a request now.
  if (status === 408) return connection.destroy();
  // Until then, what the client still sends is read and dropped.
  const timer = setTimeout(() => connection.destroy(), core.config.limits.clientTimeout).unref();
  stream.once("close", () => clearTimeout(timer));
}

/** Node takes the first, and a proxy in front may have taken the other. */
export function hasTwoHosts({ rawHeaders }: IncomingMessage): boolean {
  let count = 0;
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = rawHeaders[i];
    if (name === "Host" || (name.length === 4 && /^host$/i.test(name))) count++;
  }
  return count > 1;
}
