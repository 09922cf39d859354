// Requests are without number, but a vector clock has only SLOTS entries. So logical threads take slots in
// turn, and a slot's epoch only ever rises, whoever has it. Whoever comes after one holder of a slot then
// seems to come after its earlier holders too. That can hide a race; it cannot invent one.
//
//   | the latest epoch of each slot | the next turn |
export const SLOTS = 256;
/** A slot stops here rather than wrap around, which again only adds order. */
const LAST_EPOCH = 0x7fff0000;

/** For each slot, the latest epoch that is known to have happened before. */
export type Clock = Int32Array;

/** An ArrayBuffer for each clock would be most of a request's cost. */
const SLAB_BYTES = 32 * SLOTS * 4;
let slab = new ArrayBuffer(SLAB_BYTES);
let slabUsed = 0;

export function newClock(): Clock {
  if (slabUsed === SLAB_BYTES) [slab, slabUsed] = [new ArrayBuffer(SLAB_BYTES), 0];
  slabUsed += SLOTS * 4;
  return new Int32Array(slab, slabUsed - SLOTS * 4, SLOTS);
}

export function join(into: Clock, from: Clock): void {
  for (let slot = 0; slot < SLOTS; slot++) {
    const epoch = from[slot];
    if (epoch > into[slot]) into[slot] = epoch;
  }
}

export class Timeline {
  static readonly BYTES = (SLOTS + 1) * 4;
  /** As a clock, this comes after everything that has been done so far. */
  readonly now: Clock;

  constructor(buffer: SharedArrayBuffer) {
    this.now = new Int32Array(buffer);
  }

  nextSlot(): number {
    return Atomics.add(this.now, SLOTS, 1) & (SLOTS - 1);
  }

  nextEpoch(slot: number): number {
    const latest = Atomics.load(this.now, slot);
    return latest >= LAST_EPOCH ? latest : Atomics.add(this.now, slot, 1) + 1;
  }
}
