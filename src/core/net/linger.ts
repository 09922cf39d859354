import type { Http2ServerRequest } from "node:http2";
import type { Exchange } from "../request/exchange.js";

/**
 * For a response that has ended before its request's body has: closing now would reset the connection, and
 * the client might never see the answer. So the rest is read and dropped, for `limits.clientTimeout` at most.
 */
export function linger({ req, isHttp2, core }: Exchange): void {
  req.resume();
  const stream = isHttp2 ? (req as unknown as Http2ServerRequest).stream : req.socket;
  const timer = setTimeout(() => stream.destroy(), core.config.limits.clientTimeout).unref();
  const stop = (): void => {
    clearTimeout(timer);
    stream.off("close", stop);
  };
  stream.on("close", stop);
  if (isHttp2) {
    // HTTP/2 can tell the client to stop sending, once the response is out.
    stream.once("wantTrailers", () =>
      setImmediate(() => setImmediate(() => (req as unknown as Http2ServerRequest).stream.close())),
    );
    return;
  }
  const { socket } = req;
  const { destroySoon } = socket;
  // Node calls this after a last response. Closing only our half leaves the body to be drained.
  socket.destroySoon = () => socket.end();
  req.once("end", () => {
    stop();
    socket.destroySoon = destroySoon;
    if (socket.writableEnded) socket.destroySoon();
  });
}
