import { JOURNAL_WORDS, Journal } from "./journal.js";

// A pool's memory, and its allocator:
//
//   | unit 0, unused | data: units 1 to N, of 32 bytes | tags: 4 words a unit | journal | root | bins |
//
// A block is a run of units, described by the tag of its first. Tags lie apart from the data, so a module
// that overruns a block or writes to a freed one cannot derail the allocator. Free blocks are merged at once,
// and linked in bins by size. Unit 0 and unit N + 1 have tags too, so that the ends need no special case.
const UNIT = 32;
const TAG_WORDS = 4;

/** The block's units: negative if it is free, and 0 where no block starts. */
const UNITS = 0;
/** The units of the block before it. */
const UNITS_BEFORE = 1;
// In a free block's tag:
const NEXT = 2;
const PREVIOUS = 3;
// In an allocated block's:
const BYTES = 2;
const USER = 3;

/** A bin for each size below this, then one for each power of two. */
const EXACT_BINS = 32;
const BINS = EXACT_BINS + 21;
/** How far to look among blocks that may be too small, before splitting one that is surely large enough. */
const QUICK_LOOK = 8;
const CONTROL_WORDS = JOURNAL_WORDS + 1 + BINS;

export const MAX_POOL_BYTES = 2 ** 30;

/** Whose a block is. */
export const FOR_MODULE = 1;
export const FOR_TABLE = 2;

const unitsFor = (bytes: number): number => Math.ceil(bytes / UNIT);
const binOf = (units: number): number => (units < EXACT_BINS ? units : EXACT_BINS + 26 - Math.clz32(units));
const byteLengthFor = (units: number): number =>
  (units + 1) * UNIT + ((units + 2) * TAG_WORDS + CONTROL_WORDS) * 4;

/** The memory that a pool of `size` bytes takes, with its allocator's records. */
export const poolByteLength = (size: number): number => byteLengthFor(unitsFor(size));

/** The size of the block that a request for `bytes` gets. */
export const blockSizeFor = (bytes: number): number => unitsFor(bytes) * UNIT;

/** Every method must be called within `journal.transact`. */
export class Heap {
  readonly words: Int32Array;
  readonly bytes: Uint8Array;
  readonly journal: Journal;
  /** The index of a word, 0 at first, from which the pool's tables are found. */
  readonly root: number;
  readonly dataStart = UNIT;
  readonly dataEnd: number;
  private readonly tags: number;
  private readonly bins: number;

  static allocate(size: number): SharedArrayBuffer {
    const buffer = new SharedArrayBuffer(poolByteLength(size));
    Heap.format(buffer);
    return buffer;
  }

  /** Turns zeroed memory into an empty pool. */
  static format(buffer: SharedArrayBuffer): void {
    const heap = new Heap(buffer, "new pool");
    heap.journal.transact(() => heap.addFree(1, heap.dataEnd / UNIT - 1));
  }

  /** @param label names the pool in errors. */
  constructor(
    readonly buffer: SharedArrayBuffer,
    readonly label: string,
    undoSpace?: SharedArrayBuffer,
  ) {
    const units = (buffer.byteLength - byteLengthFor(0)) / (UNIT + TAG_WORDS * 4);
    // A view of a growable buffer is slower unless its length is fixed.
    this.words = new Int32Array(buffer, 0, buffer.byteLength / 4);
    this.bytes = new Uint8Array(buffer, 0, buffer.byteLength);
    this.dataEnd = (units + 1) * UNIT;
    this.tags = this.dataEnd / 4;
    const control = this.words.length - CONTROL_WORDS;
    this.journal = new Journal(this.words, control, label, undoSpace);
    this.root = control + JOURNAL_WORDS;
    this.bins = this.root + 1;
  }

  /**
   * Returns an offset, or 0. The block's bytes may be written without the journal, provided that nothing has
   * been freed since the last commit: an undo would then only drop them.
   */
  alloc(bytes: number, user: number): number {
    if (bytes > this.dataEnd - UNIT) return 0;
    const units = unitsFor(bytes);
    const block = this.findFree(units);
    if (block === 0) return 0;
    const spare = this.takeFree(block) - units;
    this.set(block, UNITS, units);
    this.set(block, BYTES, bytes);
    this.set(block, USER, user);
    if (spare > 0) {
      this.set(block + units, UNITS_BEFORE, units);
      this.addFree(block + units, spare);
    }
    return block * UNIT;
  }

  /** The size that was asked for the block at `offset`, or 0 if `user` has no block there. */
  sizeOf(offset: number, user: number): number {
    if (offset % UNIT !== 0 || offset >= this.dataEnd) return 0;
    const block = offset / UNIT;
    return this.get(block, UNITS) > 0 && this.get(block, USER) === user ? this.get(block, BYTES) : 0;
  }

  /** `offset` must be that of an allocated block. */
  free(offset: number): void {
    let block = offset / UNIT;
    let units = this.get(block, UNITS);
    this.set(block, UNITS, 0);
    if (this.get(block + units, UNITS) < 0) units += this.takeFree(block + units);
    const before = block - this.get(block, UNITS_BEFORE);
    if (this.get(before, UNITS) < 0) {
      units += this.takeFree(before);
      block = before;
    }
    this.addFree(block, units);
  }

  private findFree(units: number): number {
    const ownBin = binOf(units);
    let block = this.firstFit(ownBin, units, QUICK_LOOK);
    for (let bin = ownBin + 1; block === 0 && bin < BINS; bin++) block = this.words[this.bins + bin];
    return block || this.firstFit(ownBin, units, Infinity);
  }

  private firstFit(bin: number, units: number, most: number): number {
    let block = this.words[this.bins + bin];
    for (let seen = 0; block !== 0 && seen < most; seen++, block = this.get(block, NEXT)) {
      if (-this.get(block, UNITS) >= units) return block;
    }
    return 0;
  }

  private addFree(block: number, units: number): void {
    const bin = this.bins + binOf(units);
    const next = this.words[bin];
    this.set(block, UNITS, -units);
    this.set(block, NEXT, next);
    this.set(block, PREVIOUS, 0);
    this.set(next, PREVIOUS, block);
    this.set(block + units, UNITS_BEFORE, units);
    this.journal.write(bin, block);
  }

  /** Takes a free block out of its bin, unmarks its start, and gives its units. */
  private takeFree(block: number): number {
    const units = -this.get(block, UNITS);
    const next = this.get(block, NEXT);
    const previous = this.get(block, PREVIOUS);
    if (previous === 0) this.journal.write(this.bins + binOf(units), next);
    else this.set(previous, NEXT, next);
    this.set(next, PREVIOUS, previous);
    this.set(block, UNITS, 0);
    return units;
  }

  private get(block: number, field: number): number {
    return this.words[this.tags + block * TAG_WORDS + field];
  }

  private set(block: number, field: number, value: number): void {
    this.journal.write(this.tags + block * TAG_WORDS + field, value);
  }
}
