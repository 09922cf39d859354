import { HeddleError } from "../../api/errors.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { copyBytes } from "../../notifiers/copy-bytes.js";
import { bodyTooLarge } from "../../session/body-text.js";
import { ABSENT, ThreadState } from "../layout.js";
import { RecordFlag } from "../records.js";
import type { JobLink } from "./job-link.js";
import type { ResponseWriter } from "./response-writer.js";

const CHUNK_BYTES = 256 * 1024;
/**
 * A client that has sent nothing for this long may be waiting for the answer so far. Sending that any sooner
 * would stall an upload through a proxy, which stops forwarding a body once the response begins.
 */
const FLUSH_AFTER_MS = 1000;
const NOTHING = Buffer.alloc(0);

/**
 * Reads one request's body. A small one is in hand from the start, in the slot. The rest comes through the
 * thread's ring for a request that may block the thread, and otherwise piece by piece, in commands.
 */
export class BodyReader {
  trailers: readonly string[] = [];
  private bytesRead = 0;
  /** The bytes in hand are `count` of these, from `start`. */
  private bytes: Buffer;
  private count: number;
  /** Nothing follows the bytes in hand. */
  private isLast: boolean;
  private usesRing: boolean;
  private ringIsOpen = false;
  private hasAsked = false;

  /** @param inlineBytes how much of the body is at `start` in the slots: all of it, or ABSENT. */
  constructor(
    private readonly link: JobLink,
    private readonly writer: ResponseWriter,
    private declaredLength: number | undefined,
    private hasArrived: boolean,
    private start: number,
    inlineBytes: number,
  ) {
    this.bytes = link.loop.pool.bytes;
    this.isLast = inlineBytes !== ABSENT;
    this.count = Math.max(0, inlineBytes);
    this.usesRing = !link.isConcurrent;
  }

  get finished(): boolean {
    if (this.count > 0) return false;
    if (this.isLast || this.bytesRead === this.declaredLength) return true;
    if (this.usesRing) return this.openRing().ended;
    return this.hasArrived && this.awaitBytes() === 0;
  }

  /** Never blocks. Returns null at the end, or nothing if a `body` command must come first. */
  poll(): Buffer | null | undefined {
    if (this.ringIsOpen) throw mixedReads();
    this.usesRing = false;
    if (this.count > 0) return this.takeChunk(this.count);
    if (this.isLast) return null;
    this.ask();
    return undefined;
  }

  receive(bytes: Uint8Array, trailers: readonly string[] | undefined): void {
    this.hasAsked = false;
    this.hold(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    this.isLast = trailers !== undefined;
    this.trailers = trailers ?? this.trailers;
  }

  /** Blocks until `target` is full or the body has ended. */
  fill(target: Uint8Array): number {
    let count = 0;
    while (count < target.length && this.awaitBytes() > 0) count += this.copy(target, count);
    return count;
  }

  /** Blocks until there is something, and returns it; or nothing at the end. */
  nextChunk(): Uint8Array | undefined {
    const available = this.awaitBytes();
    return available === 0 ? undefined : this.takeChunk(Math.min(available, CHUNK_BYTES));
  }

  readAll(limit: number, limitName: string): Uint8Array {
    const chunks: Uint8Array[] = [];
    let size = 0;
    const checkSize = (bytes: number): void => {
      if (bytes <= limit) return;
      countLimit("maxBufferedBody");
      throw bodyTooLarge("The request body", limit, limitName);
    };
    checkSize((this.declaredLength ?? 0) - this.bytesRead);
    for (let chunk = this.nextChunk(); chunk; chunk = this.nextChunk()) {
      size += chunk.length;
      checkSize(size);
      chunks.push(chunk);
    }
    if (chunks.length === 1) return chunks[0];
    // Buffer.concat would use Node's shared pool, through which other requests' bytes can be reached.
    const all = Buffer.allocUnsafeSlow(size);
    chunks.reduce((offset, chunk) => offset + (chunk as Buffer).copy(all, offset), 0);
    return all;
  }

  /** The same for the engine's own use at once: it may be a view of the slot, which no module must get. */
  borrowAll(limit: number, limitName: string): Uint8Array {
    const { bytes, start, count } = this;
    if (!this.isLast || count > limit) return this.readAll(limit, limitName);
    this.link.throwIfAborted();
    this.count = 0;
    this.bytesRead += count;
    return new Uint8Array(bytes.buffer, bytes.byteOffset + start, count);
  }

  /** For a call that needs the unread body to be back on the loop. Later reads ask for it again. */
  giveBack(): Uint8Array | undefined {
    if (this.hasAsked) throw mixedReads();
    const unread = this.count > 0 ? this.copyOfHeld() : undefined;
    this.hold(NOTHING);
    this.isLast = this.ringIsOpen = false;
    return unread;
  }

  /** For a call that waits for the rest of the body. */
  checkMayWait(): void {
    if (!this.hasArrived)
      this.link.checkMayBlock("Waiting for the request body", "Read it from the app's own request object");
  }

  /** Before the slot goes to another request. */
  leaveSlot(): void {
    if (this.isInSlot) this.hold(this.count > 0 ? this.copyOfHeld() : NOTHING);
  }

  /** After a 101, what the client sends is a new body. */
  reopen(): void {
    this.hold(NOTHING);
    this.isLast = this.hasArrived = false;
    this.declaredLength = undefined;
  }

  private get isInSlot(): boolean {
    return this.bytes === this.link.loop.pool.bytes;
  }

  private hold(bytes: Buffer): void {
    this.bytes = bytes;
    this.start = 0;
    this.count = bytes.length;
  }

  private copyOfHeld(): Buffer {
    const copy = Buffer.allocUnsafeSlow(this.count);
    copyBytes(this.bytes, this.start, copy, 0, this.count);
    return copy;
  }

  private takeChunk(size: number): Buffer {
    const { bytes } = this;
    if (!this.isInSlot && this.count === size && bytes.length === size) {
      this.bytesRead += size;
      this.hold(NOTHING);
      return bytes;
    }
    const chunk = Buffer.allocUnsafeSlow(size);
    this.copy(chunk, 0);
    return chunk;
  }

  private ask(): void {
    if (!this.hasAsked) this.link.loop.sendFlags(this.link, RecordFlag.Read);
    this.hasAsked = true;
  }

  /** Returns how many bytes can be read now, which is 0 only at the end. */
  private awaitBytes(): number {
    this.link.throwIfAborted();
    if (this.count > 0 || this.isLast) return this.count;
    if (this.usesRing) {
      const ring = this.openRing();
      this.blockUntil(() => ring.closed || ring.readable > 0);
      return ring.readable;
    }
    this.checkMayWait();
    this.ask();
    this.blockUntil(() => !this.hasAsked);
    return this.count;
  }

  private blockUntil(ready: () => boolean): void {
    const { link, writer } = this;
    if (ready()) return;
    if (writer.hasUnflushed && !this.hasArrived) {
      if (!writer.mayBeCommitted && link.block(ThreadState.Reading, ready, FLUSH_AFTER_MS)) return;
      writer.send(RecordFlag.Flush);
    }
    link.block(ThreadState.Reading, ready);
  }

  private copy(target: Uint8Array, to: number): number {
    let count: number;
    if (this.count > 0) {
      count = Math.min(this.count, target.length - to);
      copyBytes(this.bytes, this.start, target, to, count);
      this.start += count;
      this.count -= count;
    } else {
      const { pool, memory } = this.link.loop;
      count = memory.body.read(target, to);
      if (memory.wantsFeeding) pool.loopNotifier.notify();
    }
    this.bytesRead += count;
    return count;
  }

  /** A call, since only the loop knows when it has stopped writing the last request's body there. */
  private openRing() {
    if (!this.ringIsOpen) this.link.call("openBody", []);
    this.ringIsOpen = true;
    return this.link.loop.memory.body;
  }
}

const mixedReads = (): HeddleError =>
  new HeddleError(
    "HEDDLE_INVALID_CALL",
    "The request body is being read both through the session and through the app's request. Use one of them",
  );
