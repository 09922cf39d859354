// Ways to end a connection or a stream so that the client reads the end rightly.
import type { IncomingMessage } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";

const SILENCE_MS = 1000;

function closeAfter(timeout: number, stream: Duplex): () => void {
  const timer = setTimeout(() => stream.destroy(), timeout).unref();
  const stop = (): void => {
    clearTimeout(timer);
    stream.off("close", stop);
  };
  stream.on("close", stop);
  return stop;
}

/**
 * For a response that has ended before its request's body has: closing now would reset the connection, and
 * the client might never see the answer. So the rest is read and dropped, for `timeout` at most.
 */
export function lingerHttp1(req: IncomingMessage, timeout: number): void {
  const { socket } = req;
  const { destroySoon } = socket;
  const stop = closeAfter(timeout, socket);
  // Node calls this after a last response. Closing only our half leaves the body to be drained.
  socket.destroySoon = () => socket.end();
  req.resume().once("end", () => {
    stop();
    socket.destroySoon = destroySoon;
    if (socket.writableEnded) socket.destroySoon();
  });
}

/** The same for HTTP/2, which can tell the client to stop. The response must have been sent with `waitForTrailers`. */
export function lingerHttp2(stream: ServerHttp2Stream, timeout: number): void {
  closeAfter(timeout, stream);
  // Node's last frame takes a turn.
  const refuseRest = (): void => void setImmediate(() => setImmediate(() => stream.close()));
  // A response that can have no body has ended with its head.
  if (stream.writableEnded) refuseRest();
  else stream.once("wantTrailers", refuseRest);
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

/** A reset, unlike a close, cannot be taken for the end of an HTTP/1.0 body. */
export function reset(socket: Socket): void {
  try {
    socket.resetAndDestroy();
  } catch {
    socket.destroy();
  }
}
