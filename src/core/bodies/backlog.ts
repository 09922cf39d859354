import { readSync } from "node:fs";
import { type SpoolBudget, TempFile } from "../../session/temp-file.js";
import { readSoon } from "./file-reads.js";
import type { Slice } from "./file-slice.js";

const FILE_READ_BYTES = 256 * 1024;
/** A file this small is read at once: a trip to libuv's threads would cost more than the read. */
const SYNC_READ_BYTES = 64 * 1024;
/** Small pieces are joined up to this size, or their number would cost more than their bytes. */
const JOINED_BYTES = 2 * 1024;

type Item = Uint8Array | Slice;
const GONE = new Uint8Array(0);

/** What a handler has produced and the client has not yet been given: bytes, files and spooled bytes, in order. */
export class Backlog {
  /** Bytes held in memory. */
  memory = 0;
  openFiles = 0;
  private items: Item[] = [];
  /** Those before it have gone: `shift` would cost time in proportion to the rest. */
  private first = 0;
  private isReading = false;
  private spool: TempFile | undefined;
  private spoolSlices = 0;
  private disposed = false;

  constructor(private readonly onRead: (error?: Error) => void) {}

  get isEmpty(): boolean {
    return this.items.length === 0;
  }

  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    const { items } = this;
    const last = items.at(-1);
    if (last instanceof Uint8Array && last.length + bytes.length <= JOINED_BYTES)
      items[items.length - 1] = Buffer.concat([last, bytes]);
    else items.push(bytes);
    this.memory += bytes.length;
  }

  pushFile(slice: Slice): void {
    if (slice.remaining === 0) return void slice.close();
    this.items.push(slice);
    this.openFiles++;
  }

  /**
   * The next bytes. Nothing while a file is being read: `onRead` follows. Of a file it reads at most `most`.
   * @param isPrivate see `readSoon`.
   */
  peek(most: number, isPrivate = false): Uint8Array | undefined {
    const first = this.items[this.first];
    if (first === undefined || first instanceof Uint8Array) return first;
    if (this.isReading) return undefined;
    const length = Math.min(first.remaining, FILE_READ_BYTES, most);
    if (first.remaining > SYNC_READ_BYTES) return void this.readLater(first, length, isPrivate);
    const bytes = Buffer.allocUnsafeSlow(length);
    this.moveToMemory(first, bytes, readSync(first.fd, bytes, 0, bytes.length, first.position));
    return this.peek(most);
  }

  /** Drops bytes that `peek` gave. */
  consume(count: number): void {
    const first = this.items[this.first] as Uint8Array;
    this.memory -= count;
    if (count < first.length) this.items[this.first] = first.subarray(count);
    else this.dropFirst();
  }

  /**
   * Moves the newest bytes from memory to a temporary file, as far as `limit` allows. The file goes when
   * the client has caught up. If it cannot be written this throws, and nothing is lost.
   * @param all whether the piece that is being sent goes too.
   */
  spill(budget: SpoolBudget, limit: number, all: boolean): void {
    const { items } = this;
    const from = Math.max(
      this.first + (all ? 0 : 1),
      items.findLastIndex((item) => !(item instanceof Uint8Array)) + 1,
    );
    const start = this.spool?.size ?? 0;
    let moved = 0;
    let count = 0;
    try {
      for (const bytes of items.slice(from) as Uint8Array[]) {
        if (start + moved + bytes.length > limit) break;
        this.spool ??= new TempFile(budget);
        this.spool.append(bytes);
        moved += bytes.length;
        count++;
      }
    } finally {
      if (count > 0) items.splice(from, count, this.spoolSlice(this.spool as TempFile, start, moved));
      this.memory -= moved;
    }
  }

  dispose(): void {
    if (this.disposed) return;
    this.disposed = true;
    // A read that is under way has a position of its own, so it disturbs no later user of its descriptor.
    for (const item of this.items) if (!(item instanceof Uint8Array)) item.close();
    if (this.spoolSlices === 0) this.spool?.close();
    this.items = [];
    this.first = this.memory = 0;
  }

  private dropFirst(): void {
    this.items[this.first++] = GONE;
    if (this.first * 2 < this.items.length) return;
    this.items = this.items.slice(this.first);
    this.first = 0;
  }

  private spoolSlice(spool: TempFile, position: number, remaining: number): Slice {
    this.spoolSlices++;
    const close = (): void => {
      if (--this.spoolSlices > 0) return;
      spool.close();
      this.spool = undefined;
    };
    return { fd: spool.fd, position, remaining, close };
  }

  private readLater(slice: Slice, length: number, isPrivate: boolean): void {
    this.isReading = true;
    readSoon(slice, length, isPrivate, (readError, bytes) => {
      this.isReading = false;
      if (this.disposed) return;
      try {
        if (readError) throw readError;
        this.moveToMemory(slice, bytes, bytes.length);
      } catch (error) {
        return this.onRead(error as Error);
      }
      this.onRead();
    });
  }

  private moveToMemory(slice: Slice, bytes: Buffer, count: number): void {
    if (count === 0) throw new Error("A file shrank while it was being sent");
    slice.position += count;
    slice.remaining -= count;
    if (slice.remaining === 0) {
      this.dropFirst();
      if (slice.fd !== this.spool?.fd) this.openFiles--;
      slice.close();
    }
    const piece = count === bytes.length ? bytes : bytes.subarray(0, count);
    if (this.first > 0) this.items[--this.first] = piece;
    else this.items.unshift(piece);
    this.memory += count;
  }
}
