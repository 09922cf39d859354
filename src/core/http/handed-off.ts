import { Duplex } from "node:stream";
import type { Transport } from "./transport.js";

type Done = (error?: Error | null) => void;

/**
 * A connection that a handler has taken over. It is not the socket itself, so TLS and L4 filters still apply, the
 * engine still sees it close, and nothing leads from it to the buffer that connections share.
 */
export class HandedOff extends Duplex {
  constructor(
    private readonly input: Pick<Transport, "readBody" | "setBodyPaused">,
    private readonly output: Duplex,
  ) {
    super({ allowHalfOpen: true });
    output.once("close", () => {
      // A client that ended in good order leaves what it sent to be read.
      if (output.readableEnded && this.readableLength > 0) this.once("end", () => this.destroy());
      else this.destroy();
    });
    input.readBody({
      receive: (piece) => void (this.push(piece) || input.setBodyPaused(true)),
      receiveEnd: () => void this.push(null),
    });
  }

  override _read(): void {
    this.input.setBodyPaused(false);
  }

  // A failed socket closes. Passing its error on would end the process if the module has no listener for it.
  override _write(bytes: Uint8Array, _encoding: string, done: Done): void {
    this.output.write(bytes, () => done());
  }

  override _writev(writes: { chunk: Uint8Array }[], done: Done): void {
    this.output.cork();
    for (const write of writes)
      this.output.write(write.chunk, write === writes.at(-1) ? () => done() : undefined);
    this.output.uncork();
  }

  override _final(done: Done): void {
    this.output.end(() => done());
  }

  override _destroy(error: Error | null, done: Done): void {
    this.output.destroy();
    done(error);
  }
}
