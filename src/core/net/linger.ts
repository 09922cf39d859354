import type { Http2ServerRequest } from "node:http2";
import type { Socket } from "node:net";
import type { Exchange } from "../request/exchange.js";

const SILENCE_MS = 1000;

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
    // HTTP/2 can tell the client to stop sending, once the response is out. Node's last frame takes a turn.
    const refuseRest = (): void =>
      void setImmediate(() => setImmediate(() => (req as unknown as Http2ServerRequest).stream.close()));
    // A response that can have no body has ended with its head.
    if (stream.writableEnded) refuseRest();
    else stream.once("wantTrailers", refuseRest);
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

/**
 * After GOAWAY, Node waits for the client to close, however long that takes. One that is still taking the end
 * of a response keeps sending window updates, and would lose that end if they met a closed socket.
 */
export function closeWhenSilent(socket: Socket, timeout: number): void {
  if (socket.destroyed) return;
  const deadline = performance.now() + timeout;
  let seen = socket.bytesRead;
  const timer = setInterval(() => {
    if (socket.bytesRead === seen || performance.now() > deadline) socket.destroy();
    seen = socket.bytesRead;
  }, SILENCE_MS).unref();
  socket.once("close", () => clearInterval(timer));
}
