import { SMALL_PIECE } from "../../session/buffer-budget.js";
import { ByteQueue } from "../../session/byte-queue.js";
import { SpillBuffer } from "../../session/spill-buffer.js";
import type { SpoolBudget } from "../../session/temp-file.js";
import { type ByteSink, isBelowFull } from "../hooks/output-chain.js";

const READ_BYTES = 64 * 1024;

/** Knows whether a hook has changed it. */
class WatchedBuffer extends SpillBuffer {
  changes = 0;

  override append(data: string | Uint8Array): void {
    super.append(data);
    this.changes++;
  }

  override reset(): void {
    super.reset();
    this.changes++;
  }
}

/**
 * The response body between its two filter chains. It becomes a body buffer only if a module wants one.
 * Its bytes are, in order: `front`, `buffer` from `bufferOffset`, `queue`.
 */
export class HeldBody implements ByteSink {
  /** It takes all that comes, since none of it leaves before the end. */
  unbounded = false;
  private front: Uint8Array | undefined;
  private buffer: WatchedBuffer | undefined;
  private bufferOffset = 0;
  private readonly queue = new ByteQueue();

  constructor(
    private readonly budget: SpoolBudget,
    private readonly owner: { readonly mustEconomize: boolean },
  ) {}

  get bufferedBytes(): number {
    return (this.front?.length ?? 0) + (this.buffer?.memoryBytes ?? 0) + this.queue.size;
  }

  get hasRoom(): boolean {
    return isBelowFull(this.queued, this.owner);
  }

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

  /** Grows with each change to the buffer. Between two looks with no `write`, that is a module's doing. */
  get changes(): number {
    return this.buffer?.changes ?? 0;
  }

  write(bytes: Uint8Array): void {
    // A buffer that is being sent takes no more, or an endless response would fill the disk.
    if (this.unbounded || (this.buffer && this.bufferOffset === 0)) this.asBuffer().append(bytes);
    else this.queue.push(bytes);
    if (this.buffer && this.owner.mustEconomize) this.buffer.leaveMemory(SMALL_PIECE);
  }

  /** A buffer of just what is not yet sent. */
  asBuffer(): SpillBuffer {
    if (this.buffer && this.bufferOffset === 0) return this.buffer;
    const whole = new WatchedBuffer(this.budget);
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
