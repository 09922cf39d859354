import type { Exchange } from "../request/exchange.js";
import type { Connection } from "./connection.js";

/** How long the answer to a client that has stopped sending may stand still. */
const PATIENCE_MS = 400;

/**
 * The client of an HTTP/1 connection will send no more. TCP does not tell whether it has gone or still
 * listens. If it had said that this was its last request, it gets the benefit of the doubt while its answer moves.
 */
export function onHalfClose(connection: Connection): void {
  const last = connection.exchanges.findLast(isOpen);
  if (!last) return void connection.stream.end();
  if (last.wire.ended && connection.exchanges.find(isOpen) === last) return void connection.stream.end();
  if (last.res.shouldKeepAlive || !last.req.complete) return abandon(connection);

  let seen = connection.socket.bytesWritten;
  const timer = setInterval(() => {
    const { bytesWritten, writableLength } = connection.socket;
    // A client that is slow to read is `ClientWatch`'s business.
    if (bytesWritten === seen && writableLength === 0) abandon(connection);
    seen = bytesWritten;
  }, PATIENCE_MS).unref();
  connection.socket.once("close", () => clearInterval(timer));
}

const isOpen = ({ closed }: Exchange): boolean => !closed;

function abandon(connection: Connection): void {
  const wire = connection.exchanges.find(isOpen)?.wire;
  if (wire?.started && !wire.ended) wire.destroy();
  connection.destroy();
}
