import { clockGuard, type Guards, TABLE_GUARD } from "./guards.js";
import { type Clock, SLOTS } from "./timeline.js";

// The clock that each lock, channel or atomic word passes from one logical thread to the next.
// When there is no room, a newcomer shares another's entry, which adds order and so can only hide a race.
//
//   | state | key | key | holders | the clock |   for each entry
const ENTRIES = 8192;
const STATE = 0;
const KEY = 1;
const HOLDERS = 3;
const HEAD = 4;
const WORDS = HEAD + SLOTS;
const PROBES = 8;

const UNUSED = 0;
const PRIVATE = 1;
const CROWDED = 2;

export class SyncClock {
  readonly clock: Clock;
  readonly guard: number;

  constructor(
    private readonly words: Int32Array,
    private readonly start: number,
  ) {
    this.clock = words.subarray(start + HEAD, start + WORDS);
    this.guard = clockGuard(start / WORDS);
  }

  /** Whether it serves more than one key, so that nothing in it may be forgotten. */
  get isCrowded(): boolean {
    return Atomics.load(this.words, this.start + STATE) === CROWDED;
  }

  /** How many have taken the lock and not let it go. */
  get holders(): number {
    return this.words[this.start + HOLDERS];
  }

  set holders(count: number) {
    this.words[this.start + HOLDERS] = count;
  }
}

export class SyncClocks {
  static readonly BYTES = ENTRIES * WORDS * 4;
  private readonly words: Int32Array;
  private readonly entries = new Map<number, SyncClock>();

  constructor(
    buffer: SharedArrayBuffer,
    private readonly guards: Guards,
  ) {
    this.words = new Int32Array(buffer);
  }

  /** The key is two 32-bit integers. Entries are never removed, so a key always gives the same one. */
  find(high: number, low: number): SyncClock {
    const { words } = this;
    const home = (Math.imul(Math.imul(high, 0x85ebca6b) ^ low, 0x9e3779b1) >>> 16) % ENTRIES;
    for (let probe = 0; probe < PROBES; probe++) {
      const start = ((home + probe) % ENTRIES) * WORDS;
      if (Atomics.load(words, start + STATE) === UNUSED) this.claim(start, high, low);
      if (words[start + KEY] === high && words[start + KEY + 1] === low) return this.entryAt(start);
    }
    Atomics.store(words, home * WORDS + STATE, CROWDED);
    return this.entryAt(home * WORDS);
  }

  private claim(start: number, high: number, low: number): void {
    const { words } = this;
    this.guards.enter(TABLE_GUARD);
    if (words[start + STATE] === UNUSED) {
      words[start + KEY] = high;
      words[start + KEY + 1] = low;
      Atomics.store(words, start + STATE, PRIVATE);
    }
    this.guards.leave(TABLE_GUARD);
  }

  private entryAt(start: number): SyncClock {
    let entry = this.entries.get(start);
    if (entry === undefined) {
      entry = new SyncClock(this.words, start);
      this.entries.set(start, entry);
    }
    return entry;
  }
}
