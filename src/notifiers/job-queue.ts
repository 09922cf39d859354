// A first-in, first-out queue of slot numbers, from one producer to many takers:
//
//   | tail | head | states: one word for each slot | order: a ring of 2 x slots or more slot numbers |
//   0      64     128
//
// A slot's state is FREE, a ticket (negative) while it waits, or the id (positive) of its taker. Taking is
// one compare-and-swap on that word, so a taker can die at any step without a job being lost: the job
// either still waits or bears the taker's id. A ticket names its position in `order`, so a cancelled slot
// can be used again at once, while its old entry is left for takers to skip.
const TAIL = 0;
const HEAD = 16;
const STATES = 32;
const FREE = 0;

export const NO_JOB = -1;

const ticketFor = (position: number): number => position | 0x80000000;
const orderLength = (slots: number): number => 2 ** Math.ceil(Math.log2(slots * 2));

export class JobQueue {
  private readonly words: Int32Array;
  private readonly order: number;
  private readonly mask: number;

  /** @param position where the counters start, which only a test of their overflow has reason to set. */
  static allocate(slots: number, position = 0): SharedArrayBuffer {
    const buffer = new SharedArrayBuffer((STATES + slots + orderLength(slots)) * 4);
    const words = new Int32Array(buffer);
    Atomics.store(words, TAIL, position);
    Atomics.store(words, HEAD, position);
    return buffer;
  }

  constructor(buffer: SharedArrayBuffer, slots: number) {
    this.words = new Int32Array(buffer);
    this.order = STATES + slots;
    this.mask = orderLength(slots) - 1;
  }

  /** How many entries wait, cancelled ones among them. */
  get length(): number {
    const head = Atomics.load(this.words, HEAD);
    return (Atomics.load(this.words, TAIL) - head) | 0;
  }

  /** Producer: queues a slot that is neither waiting nor in a taker's hands. */
  push(slot: number): void {
    if (this.length > this.mask) this.dropCancelled();
    const { words } = this;
    const tail = Atomics.load(words, TAIL);
    Atomics.store(words, STATES + slot, ticketFor(tail));
    Atomics.store(words, this.order + (tail & this.mask), slot);
    Atomics.store(words, TAIL, (tail + 1) | 0);
  }

  /** Producer: withdraws a slot. Returns false if it was taken first. */
  cancel(slot: number): boolean {
    const state = Atomics.load(this.words, STATES + slot);
    return state < 0 && Atomics.compareExchange(this.words, STATES + slot, state, FREE) === state;
  }

  /** The id of a queued slot's taker, or 0 while it waits. */
  takerOf(slot: number): number {
    return Math.max(0, Atomics.load(this.words, STATES + slot));
  }

  /** The slot that `take` would try first, or NO_JOB. Only a hint. */
  peek(): number {
    const { words } = this;
    const head = Atomics.load(words, HEAD);
    return head === Atomics.load(words, TAIL) ? NO_JOB : Atomics.load(words, this.order + (head & this.mask));
  }

  /** Returns the oldest waiting slot, or NO_JOB. `takerId` must be positive. */
  take(takerId: number): number {
    const { words } = this;
    for (;;) {
      const head = Atomics.load(words, HEAD);
      if (head === Atomics.load(words, TAIL)) return NO_JOB;
      const slot = Atomics.load(words, this.order + (head & this.mask));
      const ticket = ticketFor(head);
      const won = Atomics.compareExchange(words, STATES + slot, ticket, takerId) === ticket;
      Atomics.compareExchange(words, HEAD, head, (head + 1) | 0);
      if (won) return slot;
    }
  }

  /** Cancelled entries have filled the ring: take what still waits and queue it again. A taker may jump the order meanwhile. */
  private dropCancelled(): void {
    const producerId = 0x7fffffff;
    const waiting: number[] = [];
    for (let slot = this.take(producerId); slot !== NO_JOB; slot = this.take(producerId)) waiting.push(slot);
    for (const slot of waiting) this.push(slot);
  }
}
