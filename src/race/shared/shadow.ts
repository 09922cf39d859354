import { ATOMIC, conflicts, covers, FREE, ON_LOOP, WRITE } from "./access-kind.js";
import { type Guards, lineGuard } from "./guards.js";
import type { Clock } from "./timeline.js";

// Shadow memory. Each 8 bytes of a module's memory map to one line, which remembers up to CELLS accesses, each
// with a mask of the bytes that it touched. The lines are a direct-mapped cache, so the size is fixed.
// Cell n of every line lies in plane n, so that the system commits only the planes that come into use.
//
//   heads    | tag | cells in use |                                      for each line
//   plane n  | slot, kind, mask | epoch | owner | site, locks | thread |  for each line
const LINE_BITS = 21;
export const LINES = 1 << LINE_BITS;
const CELLS = 10;

const TAG = 0;
const COUNT = 1;
const HEAD_WORDS = 2;

const WHAT = 0;
const EPOCH = 1;
const OWNER = 2;
const WHERE = 3;
const THREAD = 4;
const CELL_WORDS = 5;
/** The odd size keeps the cells of one line in different sets of the processor's cache. */
const PLANE_WORDS = LINES * CELL_WORDS + 80;
const FIRST_PLANE = LINES * HEAD_WORDS + 48;

const maskOf = (what: number): number => what & 0xff;
const kindOf = (what: number): number => (what >> 8) & 0xff;
const slotOf = (what: number): number => what >> 16;
const cellAt = (line: number, n: number): number => FIRST_PLANE + n * PLANE_WORDS + line * CELL_WORDS;

/** Where a buffer lies in the shadow. */
export interface Placement {
  /** From 1 to 65535. */
  readonly number: number;
  readonly firstLine: number;
}

/** A logical thread at the moment of an access. */
export interface Accessor {
  /** The request's id, or a negative number outside a request. */
  readonly owner: number;
  readonly thread: number;
  readonly slot: number;
  readonly epoch: number;
  readonly clock: Clock;
  /** It comes after every earlier access, whatever its clock says. */
  readonly followsAll: boolean;
}

/** An earlier access that the present one may not follow. */
export interface Clash {
  offset: number;
  kind: number;
  owner: number;
  thread: number;
  site: number;
  locks: number;
}

const lineOf = (memory: Placement, granule: number): number => (memory.firstLine + granule) & (LINES - 1);
const tagOf = (memory: Placement, granule: number): number => (memory.number << 16) | (granule >>> LINE_BITS);

export class Shadow {
  static readonly BYTES = (FIRST_PLANE + CELLS * PLANE_WORDS) * 4;
  private readonly words: Int32Array;

  constructor(
    buffer: SharedArrayBuffer,
    private readonly guards: Guards,
    /** Accesses that this covers are forgotten. */
    private readonly floor: Clock,
  ) {
    this.words = new Int32Array(buffer);
  }

  /** Whether `by` has made such an access in this epoch already. It takes no guard: a stale yes loses a race at worst. */
  repeats(memory: Placement, granule: number, mask: number, kind: number, by: Accessor): boolean {
    const { words } = this;
    const line = lineOf(memory, granule);
    if (words[line * HEAD_WORDS + TAG] !== tagOf(memory, granule)) return false;
    for (let n = words[line * HEAD_WORDS + COUNT] - 1; n >= 0; n--) {
      const cell = cellAt(line, n);
      if (words[cell + EPOCH] !== by.epoch) continue;
      const what = words[cell + WHAT];
      if (slotOf(what) !== by.slot || (what & mask) !== mask) continue;
      if (covers(kindOf(what), kind) && ((kindOf(what) | kind) & FREE) === 0) return true;
    }
    return false;
  }

  /**
   * Checks an access against a line and remembers it. `where` is its site's number, plus its locks' number
   * times 65536. With `remember` off it only looks for freed bytes.
   */
  access(
    memory: Placement,
    granule: number,
    mask: number,
    kind: number,
    by: Accessor,
    where: number,
    remember: boolean,
  ): Clash[] | undefined {
    const line = lineOf(memory, granule);
    const tag = tagOf(memory, granule);
    if (!remember && this.words[line * HEAD_WORDS + TAG] !== tag) return undefined;
    this.guards.enter(lineGuard(line));
    try {
      if (!this.claim(line, tag, by)) return undefined;
      this.dropForgotten(line);
      const freed = this.findFreed(line, mask);
      if (freed !== 0) return [this.clashWith(freed, granule, mask)];
      if (!remember) return undefined;
      const clashes = this.compare(line, granule, mask, kind, by);
      this.record(line, mask, kind, by, where);
      return clashes;
    } finally {
      this.guards.leave(lineGuard(line));
    }
  }

  forget(memory: Placement, granule: number, mask: number): void {
    const { words } = this;
    const line = lineOf(memory, granule);
    const tag = tagOf(memory, granule);
    if (words[line * HEAD_WORDS + TAG] !== tag) return;
    this.guards.enter(lineGuard(line));
    if (words[line * HEAD_WORDS + TAG] === tag) {
      for (let n = words[line * HEAD_WORDS + COUNT] - 1; n >= 0; n--) this.dropBytes(line, n, mask);
    }
    this.guards.leave(lineGuard(line));
  }

  /** A request does not evict its own lines, or a sweep of a huge buffer would leave none for the next to meet. */
  private claim(line: number, tag: number, by: Accessor): boolean {
    const { words } = this;
    const head = line * HEAD_WORDS;
    if (words[head + TAG] === tag) return true;
    const last = words[head + COUNT] - 1;
    if (last >= 0 && words[cellAt(line, last) + OWNER] === by.owner) return false;
    words[head + COUNT] = 0;
    words[head + TAG] = tag;
    return true;
  }

  private dropForgotten(line: number): void {
    const { words } = this;
    for (let n = words[line * HEAD_WORDS + COUNT] - 1; n >= 0; n--) {
      const cell = cellAt(line, n);
      if (words[cell + EPOCH] <= this.floor[slotOf(words[cell + WHAT])]) this.dropBytes(line, n, 0xff);
    }
  }

  private findFreed(line: number, mask: number): number {
    for (let n = this.words[line * HEAD_WORDS + COUNT] - 1; n >= 0; n--) {
      const what = this.words[cellAt(line, n) + WHAT];
      if ((what & mask) !== 0 && (kindOf(what) & FREE) !== 0) return cellAt(line, n);
    }
    return 0;
  }

  /** Finds the cells that race with this access, and drops those that it makes needless. */
  private compare(line: number, granule: number, mask: number, kind: number, by: Accessor) {
    const { words } = this;
    let clashes: Clash[] | undefined;
    for (let n = words[line * HEAD_WORDS + COUNT] - 1; n >= 0; n--) {
      const cell = cellAt(line, n);
      const what = words[cell + WHAT];
      if ((what & mask) === 0) continue;
      const earlier = kindOf(what);
      const isOrdered =
        by.followsAll || words[cell + OWNER] === by.owner || words[cell + EPOCH] <= by.clock[slotOf(what)];
      if (!isOrdered) {
        if (!conflicts(kind, earlier)) {
          if ((kind & FREE) !== 0) this.dropBytes(line, n, mask);
          continue;
        }
        // The loop does one thing at a time, so what this access meets there has truly come before it.
        if ((kind & earlier & ON_LOOP) !== 0) by.clock[slotOf(what)] = words[cell + EPOCH];
        else clashes = [...(clashes ?? []), this.clashWith(cell, granule, mask)];
      }
      if ((kind & FREE) !== 0 || covers(kind, earlier)) this.dropBytes(line, n, mask);
    }
    return clashes;
  }

  private record(line: number, mask: number, kind: number, by: Accessor, where: number): void {
    const { words } = this;
    const count = words[line * HEAD_WORDS + COUNT];
    const what = (by.slot << 16) | (kind << 8);
    for (let n = count - 1; n >= 0; n--) {
      const cell = cellAt(line, n);
      if (words[cell + EPOCH] !== by.epoch || words[cell + WHERE] !== where) continue;
      if ((words[cell + WHAT] & ~0xff) !== what || words[cell + OWNER] !== by.owner) continue;
      words[cell + WHAT] |= mask;
      return;
    }
    const cell = cellAt(line, count < CELLS ? count : this.leastUseful(line, what | mask, by));
    // The mask goes in last, so that a thread that is killed here leaves a cell that touches nothing.
    words[cell + WHAT] = 0;
    words[cell + EPOCH] = by.epoch;
    words[cell + OWNER] = by.owner;
    words[cell + WHERE] = where;
    words[cell + THREAD] = by.thread;
    words[cell + WHAT] = what | mask;
    if (count < CELLS) words[line * HEAD_WORDS + COUNT] = count + 1;
  }

  /** Best is a cell just like the new one, then one that another cell resembles, and last a plain write. */
  private leastUseful(line: number, what: number, by: Accessor): number {
    const shapeOf = (n: number) => this.words[cellAt(line, n) + WHAT] & 0xffff;
    let best = 0;
    let bestScore = -1;
    for (let turn = 0; turn < CELLS; turn++) {
      const n = (by.slot + turn) % CELLS;
      if (shapeOf(n) === (what & 0xffff)) return n;
      let score = (kindOf(shapeOf(n)) & (WRITE | ATOMIC)) === WRITE ? 0 : 1;
      for (let other = 0; other < CELLS; other++) if (other !== n && shapeOf(other) === shapeOf(n)) score = 2;
      if (score > bestScore) [best, bestScore] = [n, score];
    }
    return best;
  }

  /** A cell that is left with no bytes gives its place to the last one. */
  private dropBytes(line: number, n: number, mask: number): void {
    const { words } = this;
    const cell = cellAt(line, n);
    words[cell + WHAT] &= ~mask;
    if (maskOf(words[cell + WHAT]) !== 0) return;
    const last = cellAt(line, words[line * HEAD_WORDS + COUNT] - 1);
    for (let word = CELL_WORDS - 1; word >= 0; word--) words[cell + word] = words[last + word];
    words[line * HEAD_WORDS + COUNT]--;
  }

  private clashWith(cell: number, granule: number, mask: number): Clash {
    const { words } = this;
    const both = words[cell + WHAT] & mask;
    return {
      offset: granule * 8 + 31 - Math.clz32(both & -both),
      kind: kindOf(words[cell + WHAT]),
      owner: words[cell + OWNER],
      thread: words[cell + THREAD],
      site: words[cell + WHERE] & 0xffff,
      locks: words[cell + WHERE] >>> 16,
    };
  }
}
