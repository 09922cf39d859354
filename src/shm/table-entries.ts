import { sync } from "../notifiers/sync-observer.js";
import { blockSizeFor, FOR_TABLE, type Heap } from "./heap.js";
import { BUCKET_COUNT, BUCKETS, COUNT, FEWEST_BUCKETS, LINK, overwritten } from "./table-directory.js";

// A table's entries hang in chains from its buckets. Each is one block, which never moves:
//
//   | link 0 | link 1 | hash | key length | room | value length | value, in `room` bytes | key |
//
// Only one of the two links is in use. Resizing builds the new chains with the other, where no reader looks,
// and then switches over in a few journalled words: so a table of any size grows all or nothing.
const HASH = 2;
const KEY_LENGTH = 3;
const ROOM = 4;
const VALUE_LENGTH = 5;
const HEADER_BYTES = 24;

export type SameKey = (entry: number) => boolean;

/** An entry is known by its offset, and 0 is none. Call everything within the heap's `journal.transact`. */
export class TableEntries {
  private readonly words: Int32Array;

  constructor(
    private readonly heap: Heap,
    private readonly header: number,
  ) {
    this.words = heap.words;
  }

  valueOffset(entry: number): number {
    return entry + HEADER_BYTES;
  }

  valueLength(entry: number): number {
    return this.field(entry, VALUE_LENGTH);
  }

  room(entry: number): number {
    return this.field(entry, ROOM);
  }

  copyKey(entry: number): Buffer {
    return this.copy(this.keyOffset(entry), this.field(entry, KEY_LENGTH));
  }

  copyValue(entry: number): Buffer {
    return this.copy(this.valueOffset(entry), this.valueLength(entry));
  }

  hasKey(entry: number, key: Uint8Array): boolean {
    if (this.field(entry, KEY_LENGTH) !== key.length) return false;
    const { bytes } = this.heap;
    const start = this.keyOffset(entry);
    for (let i = 0; i < key.length; i++) if (bytes[start + i] !== key[i]) return false;
    return true;
  }

  find(hash: number, isSame: SameKey): number {
    return this.words[this.findLink(hash, isSame)];
  }

  /** `visit` may remove the entry that it is given. */
  forEach(visit: (entry: number) => void): void {
    const { words, header } = this;
    let left = words[header + COUNT];
    for (let bucket = 0; left > 0 && bucket < words[header + BUCKET_COUNT]; bucket++) {
      for (let entry = words[words[header + BUCKETS] / 4 + bucket]; entry !== 0; ) {
        this.checkEntry(entry, left--);
        const next = words[this.linkOf(entry)];
        visit(entry);
        entry = next;
      }
    }
  }

  /** Adds an entry with a zeroed value of that length or with those bytes. Returns 0 if there is no room. */
  insert(hash: number, key: Uint8Array, value: Uint8Array | number): number {
    const { words, header, heap } = this;
    const bucketCount = words[header + BUCKET_COUNT];
    if (words[header + COUNT] >= bucketCount) this.resize(bucketCount * 2);

    const length = typeof value === "number" ? value : value.length;
    const size = blockSizeFor(HEADER_BYTES + length + key.length);
    const entry = heap.alloc(size, FOR_TABLE);
    if (entry === 0) return 0;
    const bucket = this.bucketOf(hash);
    const start = this.valueOffset(entry);
    const room = size - HEADER_BYTES - key.length;
    words[this.linkOf(entry)] = words[bucket];
    words[entry / 4 + HASH] = hash;
    words[entry / 4 + KEY_LENGTH] = key.length;
    words[entry / 4 + ROOM] = room;
    words[entry / 4 + VALUE_LENGTH] = length;
    if (typeof value === "number") heap.bytes.fill(0, start, start + length);
    else heap.bytes.set(value, start);
    heap.bytes.set(key, start + room);
    heap.journal.write(bucket, entry);
    heap.journal.write(header + COUNT, words[header + COUNT] + 1);
    sync.observer?.allocated(heap.buffer, start, room);
    return entry;
  }

  /** Returns the entry that now has the value, or 0 if it needed more room and there is none. */
  replaceValue(entry: number, value: Uint8Array): number {
    if (value.length > this.room(entry)) {
      const larger = this.insert(this.field(entry, HASH), this.copyKey(entry), value);
      if (larger !== 0) this.remove(entry);
      return larger;
    }
    // A new length, which lies just before the value, goes in the same copy, so that the two always agree.
    if (value.length === this.valueLength(entry)) {
      this.heap.journal.overwrite(this.valueOffset(entry), value);
    } else {
      const length = new Uint8Array(Int32Array.of(value.length).buffer);
      this.heap.journal.overwrite(entry + VALUE_LENGTH * 4, Buffer.concat([length, value]));
    }
    return entry;
  }

  remove(entry: number): void {
    const { words, header, heap } = this;
    const link = this.findLink(this.field(entry, HASH), (other) => other === entry);
    if (words[link] !== entry) throw overwritten(heap);
    heap.journal.write(link, words[this.linkOf(entry)]);
    heap.journal.write(header + COUNT, words[header + COUNT] - 1);
    sync.observer?.freed(heap.buffer, this.valueOffset(entry), this.room(entry));
    heap.free(entry);
  }

  /** Gives back the buckets that an emptied table grew. */
  shrink(): void {
    const fewest = this.words[this.header + FEWEST_BUCKETS];
    if (this.words[this.header + BUCKET_COUNT] > fewest) this.resize(fewest);
  }

  /** Commits. In a pool with no room for the buckets it does nothing, and the chains just get longer. */
  private resize(bucketCount: number): void {
    const { words, header, heap } = this;
    const buckets = heap.alloc(bucketCount * 4, FOR_TABLE);
    if (buckets === 0) return;
    heap.bytes.fill(0, buckets, buckets + bucketCount * 4);
    const spareLink = 1 - words[header + LINK];
    this.forEach((entry) => {
      const bucket = buckets / 4 + (this.field(entry, HASH) & (bucketCount - 1));
      words[entry / 4 + spareLink] = words[bucket];
      words[bucket] = entry;
    });
    heap.free(words[header + BUCKETS]);
    heap.journal.write(header + BUCKETS, buckets);
    heap.journal.write(header + BUCKET_COUNT, bucketCount);
    heap.journal.write(header + LINK, spareLink);
    heap.journal.commit();
  }

  /** The index of the word that leads to the entry, or of the 0 that ends its chain. */
  private findLink(hash: number, isSame: SameKey): number {
    let link = this.bucketOf(hash);
    for (let left = this.words[this.header + COUNT]; ; left--) {
      const entry = this.words[link];
      if (entry === 0) return link;
      this.checkEntry(entry, left);
      if (this.field(entry, HASH) === hash && isSame(entry)) return link;
      link = this.linkOf(entry);
    }
  }

  /** A module's stray write can reach an entry. That must give an error, never an endless walk. */
  private checkEntry(entry: number, entriesLeft: number): void {
    const size = HEADER_BYTES + this.room(entry) + this.field(entry, KEY_LENGTH);
    const isWhole =
      this.heap.sizeOf(entry, FOR_TABLE) === size && this.valueLength(entry) >>> 0 <= this.room(entry);
    if (!isWhole || !(entriesLeft > 0)) throw overwritten(this.heap);
  }

  private bucketOf(hash: number): number {
    return this.words[this.header + BUCKETS] / 4 + (hash & (this.words[this.header + BUCKET_COUNT] - 1));
  }

  private linkOf(entry: number): number {
    return entry / 4 + this.words[this.header + LINK];
  }

  private keyOffset(entry: number): number {
    return this.valueOffset(entry) + this.room(entry);
  }

  private field(entry: number, field: number): number {
    return this.words[entry / 4 + field];
  }

  private copy(offset: number, length: number): Buffer {
    const copy = Buffer.alloc(length);
    copy.set(this.heap.bytes.subarray(offset, offset + length));
    return copy;
  }
}
