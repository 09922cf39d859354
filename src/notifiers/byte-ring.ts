import { copyBytes } from "./copy-bytes.js";

// A ring of bytes from one writer to one reader:
//
//   | written, closed | read | data: a power of two of bytes |
//   0                 64     128
//
// `written` and `read` count bytes and wrap at 32 bits; only their difference and their low bits mean
// anything. Each has its own cache line. The ring never waits: its users pair it with notifiers.
const WRITTEN = 0;
const CLOSED = 1;
const READ = 16;
const HEADER_BYTES = 128;

export class ByteRing {
  readonly capacity: number;
  /** For those who write or read in place, at `writeOffset` and `readOffset`. */
  readonly data: Buffer;
  private readonly counters: Int32Array;

  /** @param capacity must be a power of two. */
  static allocate(capacity: number): SharedArrayBuffer {
    return new SharedArrayBuffer(HEADER_BYTES + capacity);
  }

  constructor(buffer: SharedArrayBuffer) {
    this.counters = new Int32Array(buffer, 0, HEADER_BYTES / 4);
    this.data = Buffer.from(buffer, HEADER_BYTES);
    this.capacity = this.data.length;
  }

  get readable(): number {
    return (Atomics.load(this.counters, WRITTEN) - Atomics.load(this.counters, READ)) | 0;
  }

  get writable(): number {
    return this.capacity - this.readable;
  }

  get writeOffset(): number {
    return Atomics.load(this.counters, WRITTEN) & (this.capacity - 1);
  }

  get readOffset(): number {
    return Atomics.load(this.counters, READ) & (this.capacity - 1);
  }

  get closed(): boolean {
    return Atomics.load(this.counters, CLOSED) !== 0;
  }

  /** Closed, with nothing left to read. `closed` is read first, since the last write comes before it. */
  get ended(): boolean {
    return this.closed && this.readable === 0;
  }

  /** The free bytes up to the ring's end, for writing in place. */
  room(): Uint8Array {
    const { writeOffset } = this;
    return this.data.subarray(writeOffset, Math.min(this.capacity, writeOffset + this.writable));
  }

  /** Publishes bytes that were written in place. */
  commit(count: number): void {
    Atomics.add(this.counters, WRITTEN, count);
  }

  /** Gives back bytes that were read in place. */
  consume(count: number): void {
    Atomics.add(this.counters, READ, count);
  }

  /** Writes as much of `source` as fits, and gives the count. */
  write(source: Uint8Array): number {
    const count = Math.min(source.length, this.writable);
    const offset = this.writeOffset;
    const beforeWrap = Math.min(count, this.capacity - offset);
    copyBytes(source, 0, this.data, offset, beforeWrap);
    copyBytes(source, beforeWrap, this.data, 0, count - beforeWrap);
    this.commit(count);
    return count;
  }

  /** Reads as much as there is and fits in `target` from `to` on, and gives the count. */
  read(target: Uint8Array, to = 0): number {
    const count = Math.min(target.length - to, this.readable);
    const offset = this.readOffset;
    const beforeWrap = Math.min(count, this.capacity - offset);
    copyBytes(this.data, offset, target, to, beforeWrap);
    copyBytes(this.data, 0, target, to + beforeWrap, count - beforeWrap);
    this.consume(count);
    return count;
  }

  /** The writer has no more. */
  close(): void {
    Atomics.store(this.counters, CLOSED, 1);
  }

  /** Empties and reopens the ring. The other side must not be using it. */
  reset(position = 0): void {
    Atomics.store(this.counters, WRITTEN, position);
    Atomics.store(this.counters, READ, position);
    Atomics.store(this.counters, CLOSED, 0);
  }
}
