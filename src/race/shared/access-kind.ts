/** The kind of an access is a sum of these. A plain read is 0. */
export const READ = 0;
export const WRITE = 1;
export const ATOMIC = 2;
/** Made by a table for a module. It is atomic too, and a table's own lock orders it against the table's frees. */
export const TABLE_STEP = 4;
/** A pool takes the bytes back. It is a write too. */
export const FREE = 8;
export const ON_LOOP = 16;

/** Whether two accesses to one byte need an order between them. */
export function conflicts(a: number, b: number): boolean {
  const either = a | b;
  if ((either & WRITE) === 0 || (a & b & ATOMIC) !== 0) return false;
  return (either & FREE) === 0 || (either & TABLE_STEP) === 0;
}

/** Whether all that races with `weak` races with `strong` too, so that it is enough to remember `strong`. */
export function covers(strong: number, weak: number): boolean {
  return (weak & ~strong & WRITE) === 0 && (strong & ~weak & (ATOMIC | TABLE_STEP | ON_LOOP)) === 0;
}
