// Reads and writes for an HTTP/1 connection. Node's streams cost more than all the rest of a small request, so a
// plain socket's descriptor is used directly. That is undocumented: it is checked first, and the stream serves if not.
import { fstatSync, readSync, writeSync } from "node:fs";
import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { recyclePiece } from "../../session/piece-pool.js";
import { afterThisBatch } from "./batch.js";
import { handleOf, readLent } from "./lent-reads.js";

export interface Reader {
  /** The bytes are valid only until this returns: the next read, of any connection, overwrites them. */
  onBytes(bytes: Buffer, length: number): void;
}

type Written = (error?: Error | null) => void;

let descriptorsWork: boolean | undefined;

function isSocket(fd: number): boolean {
  try {
    return fstatSync(fd).isSocket();
  } catch {
    return false;
  }
}

export class SocketIo {
  paused = false;
  /** What was written past the stream, and so is not in its `bytesWritten`. */
  directBytes = 0;
  /** The socket's descriptor, or -1 if only the stream may be used. */
  private fd = -1;
  /** How much of the next write has gone already. See `sendAhead`. */
  private bytesAhead = 0;

  constructor(
    readonly stream: Duplex,
    reader: Reader,
  ) {
    const fd = handleOf(stream)?.fd;
    if (typeof fd === "number" && fd >= 0) {
      descriptorsWork ??= isSocket(fd);
      if (descriptorsWork) this.fd = fd;
    }
    readLent(stream, (bytes, length) => reader.onBytes(bytes, length));
  }

  get hasSentAhead(): boolean {
    return this.bytesAhead > 0;
  }

  setPaused(paused: boolean): void {
    if (paused === this.paused || this.stream.destroyed) return;
    this.paused = paused;
    if (paused) this.stream.pause();
    else this.stream.resume();
  }

  /** Reads straight into `target`, which spares an allocation and a copy. Returns the count. */
  readInto(target: Uint8Array): number {
    if (this.fd < 0 || this.stream.destroyed || this.stream.readableLength > 0) return 0;
    try {
      return readSync(this.fd, target);
    } catch {
      // There is nothing yet; or the socket has failed, and its next read will end the connection.
      return 0;
    }
  }

  /** Sends early what the next text is known to begin with. */
  sendAhead(start: string): void {
    if (this.hasSentAhead) return;
    this.stream.write(start, "latin1");
    this.bytesAhead = start.length;
  }

  /** Each character stands for one byte. `written` is called later, when the kernel has all of it. */
  writeText(whole: string, written?: Written): void {
    let text = whole;
    if (this.bytesAhead > 0) {
      text = text.slice(this.bytesAhead);
      this.bytesAhead = 0;
    }
    if (this.mayWriteDirectly) {
      let count = 0;
      try {
        if (text !== "") count = writeSync(this.fd, text, null, "latin1");
      } catch {
        // The kernel's buffer is full, or the socket has failed. The stream deals with both.
      }
      this.directBytes += count;
      if (count === text.length) return written && afterThisBatch(written);
      text = text.slice(count);
    }
    this.stream.write(text, "latin1", written);
  }

  /** As `writeText`, for bytes that are only lent. */
  writeLent(bytes: Buffer, start: number, length: number, written: Written): void {
    let count = 0;
    try {
      if (this.bytesAhead === 0 && this.mayWriteDirectly) count = writeSync(this.fd, bytes, start, length);
    } catch {
      // As in `writeText`.
    }
    this.directBytes += count;
    if (count === length) afterThisBatch(written);
    else this.writeText(bytes.toString("latin1", start + count, start + length), written);
  }

  writePieces(pieces: readonly Uint8Array[], written: () => void): void {
    const { stream } = this;
    const done: Written = (error) => {
      // An L4 filter may have kept them.
      if (!error && stream instanceof Socket) for (const piece of pieces) recyclePiece(piece);
      written();
    };
    for (let i = 0; i < pieces.length; i++)
      stream.write(pieces[i], i === pieces.length - 1 ? done : undefined);
  }

  /** A destroyed socket's descriptor may be another client's by now, and what the stream holds must go first. */
  private get mayWriteDirectly(): boolean {
    const { stream } = this;
    return this.fd >= 0 && stream.writable && stream.writableLength === 0 && stream.writableCorked === 0;
  }
}
