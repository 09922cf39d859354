const JOINED_BYTES = 512;

/** Pieces of a stream, first in, first out. It keeps the pieces that it is given, without copying. */
export class ByteQueue {
  size = 0;
  /** Those before `first` have been taken: `shift` would cost time in proportion to the rest. */
  private pieces: (Uint8Array | undefined)[] = [];
  private first = 0;

  push(piece: Uint8Array): void {
    if (piece.length === 0) return;
    this.pieces.push(piece);
    this.size += piece.length;
  }

  /** `push` for what a client sends: a tiny piece is joined to the last, or each byte could cost hundreds. */
  pushJoining(piece: Uint8Array): void {
    const last = this.pieces.at(-1);
    if (!last || last.length + piece.length > JOINED_BYTES) return this.push(piece);
    const joined = Buffer.allocUnsafeSlow(last.length + piece.length);
    joined.set(last);
    joined.set(piece, last.length);
    this.pieces[this.pieces.length - 1] = joined;
    this.size += piece.length;
  }

  unshift(piece: Uint8Array): void {
    if (piece.length === 0) return;
    if (this.first > 0) this.pieces[--this.first] = piece;
    else this.pieces.unshift(piece);
    this.size += piece.length;
  }

  peek(): Uint8Array | undefined {
    return this.pieces[this.first];
  }

  /** Removes and returns up to `max` bytes of the first piece. */
  take(max = Infinity): Uint8Array | undefined {
    const piece = this.peek();
    if (!piece) return undefined;
    this.size -= Math.min(max, piece.length);
    if (piece.length > max) {
      this.pieces[this.first] = piece.subarray(max);
      return piece.subarray(0, max);
    }
    this.pieces[this.first++] = undefined;
    if (this.first * 2 >= this.pieces.length) {
      this.pieces = this.pieces.slice(this.first);
      this.first = 0;
    }
    return piece;
  }

  clear(): void {
    this.pieces = [];
    this.first = this.size = 0;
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
