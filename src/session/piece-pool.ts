// A fast stream that allocates each of its pieces has V8 run a full collection every 32 MB, which halves its speed.

/** Full reads of a socket, a thread's full records, and full reads of a file. */
const SIZES = [64 * 1024, 128 * 1024, 256 * 1024];
const SPARE_BYTES_OF_A_SIZE = 2 * 1024 * 1024;

const spares: Buffer[][] = SIZES.map(() => []);
const lent = new WeakSet<Uint8Array>();

/** A buffer of its own that the caller fills, since it may hold another request's bytes. */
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
  if (list.length * piece.length < SPARE_BYTES_OF_A_SIZE) list.push(piece as Buffer);
}
