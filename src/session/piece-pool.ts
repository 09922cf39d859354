// A fast stream that allocates each of its pieces has V8 run a full collection every 32 MB, which halves its speed.

/** The sizes of a full read and of a thread's full records. A piece is always filled, so none shows earlier bytes. */
const SIZES = [64 * 1024, 128 * 1024];
const MAX_SPARES = 32;

const spares: Buffer[][] = SIZES.map(() => []);
const lent = new WeakSet<Uint8Array>();

/** A buffer of its own that the caller fills. */
export function borrowPiece(size: number): Buffer {
  const list = spares[SIZES.indexOf(size)];
  const piece = list?.pop() ?? Buffer.allocUnsafeSlow(size);
  if (list) lent.add(piece);
  return piece;
}

/**
 * For the last user of a piece that no module has seen. It ignores views and other buffers, and a piece that never
 * gets here is collected.
 */
export function recyclePiece(piece: Uint8Array): void {
  if (!lent.delete(piece)) return;
  const list = spares[SIZES.indexOf(piece.length)];
  if (list.length < MAX_SPARES) list.push(piece as Buffer);
}
