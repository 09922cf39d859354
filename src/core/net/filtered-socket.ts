import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { LSI_HKPT_L4_RECVING, LSI_HKPT_L4_SENDING } from "../../api/constants.js";
import { InputChain } from "../hooks/input-chain.js";
import { isBelowFull, OutputChain } from "../hooks/output-chain.js";
import { PASSED } from "../hooks/run-hooks.js";
import type { Connection } from "./connection.js";

const READ_AHEAD_BYTES = 256 * 1024;

/** A socket as seen through its L4 filters. HTTP is spoken over it as over the real one. */
export class FilteredSocket extends Duplex {
  private readonly raw: Socket;
  private readonly input: InputChain;
  private readonly output: OutputChain;
  private wantsInput = false;
  private reading = false;
  /** The write in progress, with no bytes if it is the end. */
  private outgoing: { bytes: Uint8Array | undefined; done: () => void } | undefined;

  constructor(connection: Connection) {
    super({ allowHalfOpen: true });
    const raw = connection.socket;
    this.raw = raw;
    const sink = {
      get queued(): number {
        return raw.writableLength;
      },
      get hasRoom(): boolean {
        return isBelowFull(raw.writableLength);
      },
      write: (bytes: Uint8Array) => raw.write(bytes, () => this.send()),
    };
    this.input = new InputChain(connection, connection.hooksAt(LSI_HKPT_L4_RECVING), () => this.receive());
    this.output = new OutputChain(connection, connection.hooksAt(LSI_HKPT_L4_SENDING), sink, () =>
      this.send(),
    );
    raw.on("data", (bytes) => {
      this.input.source.push(bytes);
      this.receive();
    });
    raw.on("end", () => {
      this.input.sourceEnded = true;
      this.receive();
    });
    raw.on("close", () => this.destroy());
  }

  override _read(): void {
    this.wantsInput = true;
    this.receive();
  }

  override _write(bytes: Uint8Array, _encoding: string, done: () => void): void {
    this.outgoing = { bytes, done };
    this.send();
  }

  override _writev(writes: { chunk: Uint8Array }[], done: () => void): void {
    this._write(Buffer.concat(writes.map(({ chunk }) => chunk)), "", done);
  }

  override _final(done: () => void): void {
    this.outgoing = { bytes: undefined, done };
    this.send();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.input.dispose();
    this.output.dispose();
    this.raw.destroy();
    done(error);
  }

  private receive(): void {
    if (this.reading || this.destroyed) return;
    const { input } = this;
    this.reading = true;
    while (this.wantsInput && !this.destroyed) {
      const bytes = input.pull();
      if (!bytes && !input.ended) break;
      this.wantsInput = false;
      if (this.push(bytes ?? null)) this.wantsInput = true;
    }
    this.reading = false;
    if (input.verdict !== PASSED) this.destroy();
    else if (input.source.size >= READ_AHEAD_BYTES) this.raw.pause();
    else this.raw.resume();
  }

  private send(): void {
    if (this.destroyed) return;
    const { output, outgoing } = this;
    let finished: boolean;
    if (outgoing && !outgoing.bytes) {
      finished = output.end();
    } else {
      for (
        let count = 1;
        outgoing?.bytes?.length && count > 0;
        outgoing.bytes = outgoing.bytes.subarray(count)
      ) {
        count = output.write(outgoing.bytes);
      }
      // The client is waiting for whatever HTTP has written, so every write is a flush.
      finished = !outgoing?.bytes?.length;
      if (finished) output.drain(outgoing !== undefined);
    }
    if (output.verdict !== PASSED) this.destroy();
    if (!finished || !outgoing || this.destroyed) return;
    this.outgoing = undefined;
    if (outgoing.bytes) outgoing.done();
    else this.raw.end(outgoing.done);
  }
}
