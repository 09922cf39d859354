import type { BodyBuffer } from "../../api/body.js";
import { ByteQueue } from "../../session/byte-queue.js";
import { MEMORY_LIMIT, SpillBuffer } from "../../session/spill-buffer.js";
import type { SpoolBudget } from "../../session/temp-file.js";

const READ_BYTES = 256 * 1024;
/** Thousands of uploads may wait for a thread at once, so theirs go to disk sooner than a module's buffer does. */
const WAITING_MEMORY_BYTES = 64 * 1024;

/** The part of a request body that has arrived and not been read: first what is in `buffer`, then `queue`. */
export class UnreadBody {
  /** What arrives goes to `buffer`. */
  isSpooling = false;
  private readonly queue = new ByteQueue();
  private buffer: SpillBuffer | undefined;
  private offset = 0;
  /** The buffer stays whole until the request ends. */
  private retained = false;
  /** And a module has asked for it. */
  private kept = false;
  /** How far into the body its reader is. */
  private position = 0;

  constructor(private readonly budget: SpoolBudget) {}

  get size(): number {
    return this.queue.size + Math.max(0, (this.buffer?.size ?? 0) - this.offset);
  }

  get bufferedBytes(): number {
    return this.queue.size + (this.buffer?.memoryBytes ?? 0);
  }

  /** Moves what it spools to disk, if that is more than `bytes`. */
  leaveMemory(bytes: number): void {
    this.buffer?.leaveMemory(bytes);
  }

  get isUntouched(): boolean {
    return this.position === 0;
  }

  /** The body's start was read before anything kept it. */
  get lostItsStart(): boolean {
    return this.position > this.offset;
  }

  push(piece: Uint8Array): void {
    if (this.isSpooling) this.buffer?.append(piece);
    else this.queue.pushJoining(piece);
  }

  take(max: number): Uint8Array | undefined {
    const piece = this.buffer ? this.takeBuffered(this.buffer, max) : this.queue.take(max);
    this.position += piece?.length ?? 0;
    return piece;
  }

  /** Nothing waits here, and nothing is to be kept. */
  get canBeBypassed(): boolean {
    return !this.buffer && this.queue.size === 0;
  }

  noteBypassed(count: number): void {
    this.position += count;
  }

  /** Takes back the last bytes that were taken, which their reader has not used. */
  giveBack(bytes: Uint8Array): void {
    this.position -= bytes.length;
    if (!this.buffer) {
      this.queue.unshift(bytes);
    } else if (bytes.length <= this.offset) {
      this.offset -= bytes.length;
    } else {
      const whole = new SpillBuffer(this.budget);
      whole.append(bytes);
      copyBuffer(this.buffer, this.offset, whole);
      this.replaceBuffer(whole);
    }
  }

  startSpooling(memoryLimit = WAITING_MEMORY_BYTES): SpillBuffer {
    this.buffer ??= new SpillBuffer(this.budget, memoryLimit);
    this.isSpooling = true;
    for (let piece = this.queue.peek(); piece; piece = this.queue.peek()) {
      this.buffer.append(piece);
      this.queue.take();
    }
    return this.buffer;
  }

  /** A reader has come, so what arrives from now on need not touch the disk. */
  stopSpooling(): void {
    this.isSpooling = this.retained;
  }

  keep(): SpillBuffer {
    this.kept = true;
    return this.retain();
  }

  /** Keeps the body for a hook that may ask for it. Its readers notice nothing. */
  retain(): SpillBuffer {
    this.retained = true;
    return this.startSpooling(MEMORY_LIMIT);
  }

  /** A handler reads a kept body from its start, whatever the one before a redirect has read. */
  rewind(): void {
    if (!this.kept) return;
    this.position -= this.offset;
    this.offset = 0;
  }

  replaceWith(source: BodyBuffer): void {
    const buffer = this.keep();
    if (source !== buffer) {
      buffer.reset();
      copyBuffer(source, 0, buffer);
    }
    this.position = this.offset = 0;
  }

  dispose(): void {
    this.buffer?.dispose();
    this.buffer = undefined;
    this.isSpooling = false;
    this.queue.clear();
  }

  private takeBuffered(buffer: SpillBuffer, max: number): Uint8Array | undefined {
    const piece = buffer.read(this.offset, Math.min(max, READ_BYTES));
    this.offset += piece.length;
    if (piece.length > 0) return piece;
    if (this.isSpooling) return undefined;
    this.replaceBuffer(undefined);
    return this.queue.take(max);
  }

  private replaceBuffer(buffer: SpillBuffer | undefined): void {
    this.buffer?.dispose();
    this.buffer = buffer;
    this.offset = 0;
  }
}

function copyBuffer(source: BodyBuffer, from: number, target: BodyBuffer): void {
  for (let at = from; at < source.size; at += READ_BYTES) target.append(source.read(at, READ_BYTES));
}
