// The work that every server does, so that they differ only in how it reaches a thread.
export const HELLO = "Hello, world\n";
export const SMALL_APPEND = "0123456789abcdef";
export const SMALL_APPENDS = 100_000;
export const PIECE_BYTES = 64 * 1024;

/** A fixed amount of arithmetic. A loop that watched the clock would count time spent waiting for a core. */
export function burn(steps) {
  let state = 1;
  for (let i = 0; i < steps; i++) state = (Math.imul(state, 1664525) + 1013904223) ^ (state >>> 15);
  return `${state}\n`;
}

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

export function block(ms) {
  Atomics.wait(neverNotified, 0, 0, ms);
  return "done\n";
}

export function priceOrder(order, userAgent) {
  const total = order.items.reduce((sum, { price, count }) => sum + price * count, 0);
  return JSON.stringify({ id: order.id, total, userAgent });
}
