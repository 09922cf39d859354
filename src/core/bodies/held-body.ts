import { ByteQueue } from "../../session/byte-queue.js";
import { SpillBuffer } from "../../session/spill-buffer.js";
import type { SpoolBudget } from "../../session/temp-file.js";
import type { ByteSink } from "../hooks/output-chain.js";

const READ_BYTES = 64 * 1024;

/**
 * The response body between its two filter chains. It becomes a body buffer only if a module wants one.
 * Its bytes are, in order: `front`, `buffer` from `bufferOffset`, `queue`.
 */
export class HeldBody implements ByteSink {
  /** It takes all that comes, since none of it leaves before the end. */
  unbounded = false;
  private front: Uint8Array | undefined;
  private buffer: SpillBuffer | undefined;
  private bufferOffset = 0;
  private readonly queue = new ByteQueue();

  constructor(private readonly budget: SpoolBudget) {}

  get size(): number {
    const buffered = Math.max(0, (this.buffer?.size ?? 0) - this.bufferOffset);
    return (this.front?.length ?? 0) + buffered + this.queue.size;
  }

  get queued(): number {
    return this.unbounded ? 0 : this.size;
  }

  get isBuffer(): boolean {
    return this.buffer !== undefined;
  }

  write(bytes: Uint8Array): void {
    // A buffer that is being sent takes no more, or an endless response would fill the disk.
    if (this.unbounded || (this.buffer && this.bufferOffset === 0)) this.asBuffer().append(bytes);
    else this.queue.push(bytes);
  }

  /** A buffer of just what is not yet sent. */
  asBuffer(): SpillBuffer {
    if (this.buffer && this.bufferOffset === 0) return this.buffer;
    const whole = new SpillBuffer(this.budget);
    for (let piece = this.peek(); piece; piece = this.peek()) {
      whole.append(piece);
      this.consume(piece.length);
    }
    this.buffer = whole;
    return whole;
  }

  peek(): Uint8Array | undefined {
    if (this.buffer && !this.front) {
      const piece = this.buffer.read(this.bufferOffset, READ_BYTES);
      this.bufferOffset += piece.length;
      if (piece.length > 0) this.front = piece;
      else this.dispose();
    }
    return this.front ?? this.queue.peek();
  }

  consume(count: number): void {
    if (this.front) this.front = count < this.front.length ? this.front.subarray(count) : undefined;
    else this.queue.take(count);
  }

  dispose(): void {
    this.buffer?.dispose();
    this.buffer = undefined;
    this.bufferOffset = 0;
  }
}
