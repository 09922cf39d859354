const fill = Buffer.prototype.fill as (this: Uint8Array, bytes: Uint8Array, from: number, to: number) => void;

/** Below this, making a view and calling into native code cost more than a loop. */
const LOOP_LIMIT = 32;

/**
 * Copies to or from shared memory. `TypedArray.set` moves unaligned shared bytes one at a time, while
 * `Buffer.fill` is a plain memcpy, about seven times as fast.
 */
export function copyBytes(
  source: Uint8Array,
  from: number,
  target: Uint8Array,
  to: number,
  count: number,
): void {
  if (count <= LOOP_LIMIT) {
    for (let i = 0; i < count; i++) target[to + i] = source[from + i];
    return;
  }
  const pattern = from === 0 ? source : new Uint8Array(source.buffer, source.byteOffset + from, count);
  fill.call(target, pattern, to, to + count);
}
