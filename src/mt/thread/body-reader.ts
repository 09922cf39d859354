import { copyBytes } from "../../notifiers/copy-bytes.js";
import { bodyTooLarge } from "../../session/body-text.js";
import { ABSENT, ThreadState } from "../layout.js";
import { RecordFlag } from "../records.js";
import type { LoopLink } from "./loop-link.js";
import type { ResponseWriter } from "./response-writer.js";

const CHUNK_BYTES = 256 * 1024;

/** Reads one request's body: from its slot if it came whole, and otherwise from the thread's ring. */
export class BodyReader {
  private bytesRead = 0;
  private ringIsOpen = false;
  private readonly ringHasNews = (): boolean =>
    this.link.lane.body.closed || this.link.lane.body.readable > 0;

  constructor(
    private readonly link: LoopLink,
    private readonly writer: ResponseWriter,
    private readonly declaredLength: number | undefined,
    /** Where the body's unread part lies in the pool's slots. */
    private inlineStart: number,
    /** ABSENT if it comes through the ring. */
    private inlineBytes: number,
  ) {}

  get finished(): boolean {
    if (this.inlineBytes !== ABSENT) return this.inlineBytes === 0;
    this.openRing();
    return this.link.lane.body.ended || this.bytesRead === this.declaredLength;
  }

  /** Whether a read would get something, or the end, without waiting. */
  get isReady(): boolean {
    if (this.inlineBytes !== ABSENT) return true;
    this.openRing();
    return this.ringHasNews();
  }

  /** Blocks until `target` is full or the body has ended. */
  fill(target: Uint8Array): number {
    let count = 0;
    while (count < target.length && this.awaitBytes() > 0) count += this.copy(target, count);
    return count;
  }

  /** Blocks until there is something, and gives it; or nothing at the end. */
  nextChunk(): Uint8Array | undefined {
    const available = this.awaitBytes();
    if (available === 0) return undefined;
    const chunk = Buffer.allocUnsafeSlow(Math.min(available, CHUNK_BYTES));
    this.copy(chunk, 0);
    return chunk;
  }

  readAll(limit: number, limitName: string): Uint8Array {
    const chunks: Uint8Array[] = [];
    let size = 0;
    const checkSize = (bytes: number): void => {
      if (bytes > limit) throw bodyTooLarge("The request body", limit, limitName);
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
    const { inlineStart, inlineBytes, link } = this;
    if (inlineBytes === ABSENT || inlineBytes > limit) return this.readAll(limit, limitName);
    link.throwIfAborted();
    this.inlineBytes = 0;
    this.bytesRead += inlineBytes;
    return new Uint8Array(link.pool.buffers.slots, inlineStart, inlineBytes);
  }

  /** For a call that needs the unread body to be back on the loop. Later reads ask for it again. */
  giveBack(): Uint8Array | undefined {
    const inline = this.inlineBytes > 0 ? new Uint8Array(this.inlineBytes) : undefined;
    if (inline) copyBytes(this.link.pool.bytes, this.inlineStart, inline, 0, inline.length);
    this.inlineBytes = ABSENT;
    this.ringIsOpen = false;
    return inline;
  }

  /** Gives how many bytes can be read now, which is 0 only at the end. */
  private awaitBytes(): number {
    const { link, writer } = this;
    link.throwIfAborted();
    if (this.inlineBytes !== ABSENT) return this.inlineBytes;
    if (!this.isReady) {
      // The client may want the answer so far before it sends more.
      if (writer.hasUnflushed) writer.send(RecordFlag.Flush);
      link.block(ThreadState.Reading, this.ringHasNews);
    }
    return link.lane.body.readable;
  }

  private copy(target: Uint8Array, to: number): number {
    const { pool, lane } = this.link;
    let count: number;
    if (this.inlineBytes === ABSENT) {
      count = lane.body.read(target, to);
      if (lane.wantsFeeding) pool.doorbell.notify();
    } else {
      count = Math.min(this.inlineBytes, target.length - to);
      copyBytes(pool.bytes, this.inlineStart, target, to, count);
      this.inlineStart += count;
      this.inlineBytes -= count;
    }
    this.bytesRead += count;
    return count;
  }

  /** A call, since only the loop knows when it has stopped writing the last request's body there. */
  private openRing(): void {
    if (!this.ringIsOpen) this.link.call("openBody", []);
    this.ringIsOpen = true;
  }
}
