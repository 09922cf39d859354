function stir(state: number): number {
  const product = Math.imul(state ^ (state >>> 16), 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Keys often come from clients. Each table has a secret seed, so colliding keys cannot be made beforehand. */
export function hashBytes(seed: number, key: Uint8Array): number {
  let state = seed;
  for (let i = 0; i < key.length; i++) state = stir((state + key[i] + 1) | 0) ^ seed;
  return stir(state);
}

/** Spreads a module's own hash over the low bits, which choose the bucket. */
export function spreadHash(seed: number, hash: number): number {
  return stir(stir(hash ^ seed) ^ (hash / 2 ** 32) ^ ((hash % 1) * 2 ** 32));
}
