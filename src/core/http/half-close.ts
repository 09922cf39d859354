import type { Http1Connection } from "./http1-connection.js";

/** How long the answer to a client that has stopped sending may stand still. */
const PATIENCE_MS = 400;

/**
 * The client of an HTTP/1 connection will send no more. TCP does not tell whether it has gone or still
 * listens. If it had said that this was its last request, it gets the benefit of the doubt while its answer moves.
 */
export function onHalfClose(http1: Http1Connection): void {
  const { queue, stream, socket } = http1;
  const last = queue.at(-1);
  if (!last) return void stream.end();
  if (last.ended && queue.length === 1) return last.closeAfterwards();
  if (last.keepAlive || !last.complete) return abandon(http1);

  let seen = socket.bytesWritten;
  const timer = setInterval(() => {
    // A client that is slow to read is `ClientWatch`'s business.
    if (socket.bytesWritten === seen && socket.writableLength === 0) abandon(http1);
    seen = socket.bytesWritten;
  }, PATIENCE_MS).unref();
  socket.once("close", () => clearInterval(timer));
}

function abandon({ queue, connection }: Http1Connection): void {
  if (queue[0]?.isUnframed && !queue[0].ended) queue[0].cut(false);
  connection.destroy();
}
