import { SpillBuffer } from "../../session/spill-buffer.js";
import type { SpoolBudget } from "../../session/temp-file.js";
import { ByteQueue } from "../byte-queue.js";
import type { ByteSink } from "../hooks/output-chain.js";

const READ_BYTES = 64 * 1024;

/** The response body between its two filter chains. It becomes a body buffer only if a module wants one. */
export class HeldBody implements ByteSink {
  /** It takes all that comes, since none of it leaves before the end. */
  unbounded = false;
  private readonly queue = new ByteQueue();
  /** What is here comes after what is in `queue`. */
  private buffer: SpillBuffer | undefined;
  private bufferOffset = 0;

  constructor(private readonly budget: SpoolBudget) {}

  get size(): number {
    return this.queue.size + Math.max(0, (this.buffer?.size ?? 0) - this.bufferOffset);
  }

  get queued(): number {
    return this.unbounded ? 0 : this.size;
  }

  get isBuffer(): boolean {
    return this.buffer !== undefined;
  }

  write(bytes: Uint8Array): void {
    if (this.unbounded || this.buffer) this.asBuffer().append(bytes);
    else this.queue.push(bytes);
  }

  asBuffer(): SpillBuffer {
    if (this.buffer) return this.buffer;
    this.buffer = new SpillBuffer(this.budget);
    for (let piece = this.queue.take(); piece; piece = this.queue.take()) this.buffer.append(piece);
    return this.buffer;
  }

  peek(): Uint8Array | undefined {
    if (this.buffer && this.queue.size === 0) {
      const piece = this.buffer.read(this.bufferOffset, READ_BYTES);
      this.bufferOffset += piece.length;
      this.queue.push(piece);
    }
    return this.queue.peek();
  }

  consume(count: number): void {
    this.queue.take(count);
  }

  dispose(): void {
    this.buffer?.dispose();
  }
}
