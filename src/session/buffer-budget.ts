/** One connection may hold this much before its requests economize. */
const CONNECTION_BYTES = 8 * 1024 * 1024;

/** How much of a body a request that economizes keeps in memory at each step of its way. */
export const SMALL_PIECE = 16 * 1024;

/** A request's part in the budget. */
export interface BufferHolder {
  readonly bufferedBytes: number;
}

/**
 * Counts the bytes of bodies that a worker's requests hold in memory. Past a quarter of the limit requests
 * economize: they read in small pieces and spool to disk at once. At the limit new requests are refused.
 */
export class BufferBudget {
  used = 0;

  constructor(private readonly limit: number) {}

  get isSpent(): boolean {
    return this.used >= this.limit;
  }

  /** @param neighbours the requests of one connection. */
  isTightFor(neighbours: readonly BufferHolder[]): boolean {
    if (this.used * 4 > this.limit) return true;
    if (this.used <= CONNECTION_BYTES || neighbours.length < 2) return false;
    return neighbours.reduce((sum, { bufferedBytes }) => sum + bufferedBytes, 0) > CONNECTION_BYTES;
  }
}
