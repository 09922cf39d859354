import { expect, test } from "vitest";
import { borrowPiece, recyclePiece } from "../../dist/session/piece-pool.js";

const SIZE = 64 * 1024;

test("a piece is lent again once, however often it is recycled", () => {
  const piece = borrowPiece(SIZE);
  recyclePiece(piece);
  recyclePiece(piece);
  expect([borrowPiece(SIZE) === piece, borrowPiece(SIZE) === piece]).toEqual([true, false]);
});

test("neither a view, nor a stranger, nor a piece of another size is taken back", () => {
  const others = [borrowPiece(SIZE).subarray(), Buffer.allocUnsafeSlow(SIZE), borrowPiece(SIZE - 1)];
  for (const other of others) recyclePiece(other);
  const next = [borrowPiece(SIZE), borrowPiece(SIZE - 1)];
  expect(next.filter(({ buffer }) => others.some((other) => other.buffer === buffer))).toEqual([]);
  expect(next.map(({ buffer }) => buffer.byteLength)).toEqual([SIZE, SIZE - 1]);
});
