/** Stirs two 32-bit integers into one. */
export function mix(a: number, b: number): number {
  let bits = Math.imul(a ^ (a >>> 16), 0x21f0aaad) + Math.imul(b, 0x9e3779b1);
  bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
  return bits ^ (bits >>> 15);
}

/** The number in [0, 1) that a counter stands for, so that a generator's whole state is one integer. */
export const fractionOf = (counter: number): number => (mix(mix(counter, 1), 2) >>> 0) / 2 ** 32;

export function seededRandom(seed: number): () => number {
  let counter = mix(seed, 3);
  return () => fractionOf(counter++);
}
