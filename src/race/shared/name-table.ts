import { type Guards, TABLE_GUARD } from "./guards.js";

// Gives each text a small number that is the same in every thread. Nothing is ever removed.
//
//   | count | buckets: a number or 0 | where each text ends | a value for each | the texts, in UTF-16 |
const MAX_NAMES = 0xffff;
const BUCKETS = 1 << 17;
const FIRST_BUCKET = 1;
const ENDS = FIRST_BUCKET + BUCKETS;
const VALUES = ENDS + MAX_NAMES + 1;
const WORDS = VALUES + MAX_NAMES + 1;
const TEXT_BYTES = 16 << 20;

/** FNV-1a. */
export function hashText(text: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

export class NameTable {
  static readonly BYTES = WORDS * 4 + TEXT_BYTES;
  private readonly words: Int32Array;
  private readonly texts: Buffer;
  private readonly known = new Map<string, number>();

  constructor(
    buffer: SharedArrayBuffer,
    private readonly guards: Guards,
  ) {
    this.words = new Int32Array(buffer, 0, WORDS);
    this.texts = Buffer.from(buffer, WORDS * 4);
  }

  /** Returns 0 when the table is full. `makeValue` is called by the one thread that adds the text. */
  numberOf(text: string, makeValue?: () => number): number {
    let number = this.known.get(text);
    if (number !== undefined) return number;
    this.guards.enter(TABLE_GUARD);
    try {
      number = this.findOrAdd(text, makeValue);
    } finally {
      this.guards.leave(TABLE_GUARD);
    }
    if (number !== 0) this.known.set(text, number);
    return number;
  }

  textOf(number: number): string {
    return this.texts.toString("utf16le", this.words[ENDS + number - 1], this.words[ENDS + number]);
  }

  valueAt(number: number): number {
    return this.words[VALUES + number];
  }

  private findOrAdd(text: string, makeValue?: () => number): number {
    const { words } = this;
    let bucket = hashText(text) & (BUCKETS - 1);
    for (; words[FIRST_BUCKET + bucket] !== 0; bucket = (bucket + 1) & (BUCKETS - 1)) {
      if (this.textOf(words[FIRST_BUCKET + bucket]) === text) return words[FIRST_BUCKET + bucket];
    }
    const start = words[ENDS + words[0]];
    const number = words[0] + 1;
    if (number > MAX_NAMES || start + text.length * 2 > TEXT_BYTES) return 0;
    words[ENDS + number] = start + this.texts.write(text, start, "utf16le");
    words[VALUES + number] = makeValue?.() ?? 0;
    words[0] = number;
    words[FIRST_BUCKET + bucket] = number;
    return number;
  }
}
