/** Pieces of a stream, first in, first out. It keeps the pieces that it is given, without copying. */
export class ByteQueue {
  size = 0;
  private pieces: Uint8Array[] = [];

  push(piece: Uint8Array): void {
    if (piece.length === 0) return;
    this.pieces.push(piece);
    this.size += piece.length;
  }

  unshift(piece: Uint8Array): void {
    if (piece.length === 0) return;
    this.pieces.unshift(piece);
    this.size += piece.length;
  }

  peek(): Uint8Array | undefined {
    return this.pieces[0];
  }

  /** Removes and gives up to `max` bytes of the first piece. */
  take(max = Infinity): Uint8Array | undefined {
    const first = this.pieces[0];
    if (!first) return undefined;
    this.size -= Math.min(max, first.length);
    if (first.length <= max) return this.pieces.shift();
    this.pieces[0] = first.subarray(max);
    return first.subarray(0, max);
  }

  clear(): void {
    this.pieces = [];
    this.size = 0;
  }
}

/** Fills `target` from a source of pieces as far as it goes, and gives the count. */
export function readPieces(
  source: { take(max: number): Uint8Array | undefined },
  target: Uint8Array,
): number {
  let count = 0;
  while (count < target.length) {
    const piece = source.take(target.length - count);
    if (!piece) break;
    target.set(piece, count);
    count += piece.length;
  }
  return count;
}
