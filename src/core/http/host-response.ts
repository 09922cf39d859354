import type { ServerResponse } from "node:http";

/** Middleware and a handler may each have their say in these. */
const ACCUMULATING = /^(?:set-cookie|vary)$/;
const { writeHead, end } = process.getBuiltinModule("node:http").ServerResponse.prototype;

/**
 * The response of a server that the engine is mounted in. Its middleware may have set headers, and may have
 * wrapped its methods, as compression does. Such wrappers can be trusted with the plainest calls only:
 * `writeHead` with no headers, and `write` with no callback.
 */
export class HostResponse {
  private awaitingDrain: (() => void)[] | undefined;

  constructor(private readonly res: ServerResponse & { flush?(): void }) {}

  /** No middleware has set a header, wrapped a method or asked to see the result, so Node's quickest calls will do. */
  private get isUntouched(): boolean {
    const { res } = this;
    if (res.writeHead !== writeHead || res.end !== end) return false;
    // One listener for each is the server's, and the engine's.
    return (
      res.listenerCount("finish") === 1 &&
      res.listenerCount("close") === 1 &&
      res.getHeaderNames().length === 0
    );
  }

  /** Each character of `body` stands for one byte. */
  end(body: string): void {
    // Middleware may not heed a string's encoding.
    if (this.res.end === end) this.res.end(body, "latin1");
    else this.res.end(Buffer.from(body, "latin1"));
  }

  writeHead(status: number, lines: readonly string[]): void {
    const { res } = this;
    if (this.isUntouched) return void res.writeHead(status, lines as string[]);
    const seen = new Set<string>();
    if (res.hasHeader("content-length")) res.removeHeader("content-length");
    for (let i = 0; i < lines.length; i += 2) {
      const name = lines[i].toLowerCase();
      const earlier = seen.has(name) || ACCUMULATING.test(name) ? res.getHeader(name) : undefined;
      res.setHeader(
        lines[i],
        earlier === undefined ? lines[i + 1] : [earlier, lines[i + 1]].flat().map(String),
      );
      seen.add(name);
    }
    res.writeHead(status);
  }

  /** Calls back, later, when there is room for more. */
  write(pieces: readonly Uint8Array[], last: boolean, onRoom: () => void): void {
    const { res } = this;
    if (pieces.length === 0) return;
    let hasRoom = true;
    for (const piece of pieces) hasRoom = res.write(piece) ?? !res.writableNeedDrain;
    if (!last) res.flush?.();
    if (hasRoom) process.nextTick(onRoom);
    else this.onDrain(onRoom);
  }

  /** One lasting listener, since compression moves it to a stream of its own, from which it cannot be removed. */
  private onDrain(callback: () => void): void {
    if (!this.awaitingDrain) {
      const callbacks: (() => void)[] = [];
      this.awaitingDrain = callbacks;
      this.res.on("drain", () => {
        for (const waiting of callbacks.splice(0)) waiting();
      });
    }
    this.awaitingDrain.push(callback);
  }
}
