// The work that every server does, so that they differ only in how it reaches a thread.
export const HELLO = "Hello, world\n";
export const HELLO_LOAD = { path: "/hello", expected: HELLO };
export const EVENT_INTERVAL_MS = 15_000;
export const PIECE_BYTES = 64 * 1024;

/** A fixed amount of arithmetic. A loop that watched the clock would count time spent waiting for a core. */
export function burn(steps) {
  let state = 1;
  for (let i = 0; i < steps; i++) state = (Math.imul(state, 1664525) + 1013904223) ^ (state >>> 15);
  return `${state}\n`;
}

/** The steps of `burn` that take this long on an idle core of this machine. */
export function stepsFor(ms) {
  const TRIAL_STEPS = 2_000_000;
  const times = Array.from({ length: 31 }, () => {
    const start = performance.now();
    burn(TRIAL_STEPS);
    return performance.now() - start;
  });
  return Math.round((TRIAL_STEPS * ms) / times.sort((a, b) => a - b)[15]);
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

export const ITEMS = Array.from({ length: 14 }, (_, i) => ({
  sku: `SKU-${1000 + i}`,
  name: `Article number ${i}`,
  price: 199 + i,
  count: 1 + (i % 3),
}));

/** About 1 KiB of JSON, serialised anew for each request. */
export const profile = (language) => JSON.stringify({ id: 42, language, basket: ITEMS });
