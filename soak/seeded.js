// Bytes and choices that follow from a seed, so that the client knows what the server must send.
import { createCipheriv, createHash } from "node:crypto";

/** Returns a function that gives the seed's next `count` bytes. */
export function byteSource(seed) {
  const key = createHash("md5").update(`${seed}`).digest();
  const cipher = createCipheriv("aes-128-ctr", key, Buffer.alloc(16));
  return (count) => cipher.update(Buffer.alloc(count));
}

export function dice(seed) {
  const next = byteSource(seed);
  const between = (low, high) => low + (next(4).readUInt32LE() % (high - low + 1));
  return { between, pick: (list) => list[between(0, list.length - 1)] };
}

/** What the filter does to each body. The masks differ, so that two missed passes cannot cancel out. */
export const REQUEST_MASK = 0x55;
export const RESPONSE_MASK = 0x0f;

export function masked(bytes, mask) {
  const result = Buffer.allocUnsafe(bytes.length);
  for (let i = 0; i < bytes.length; i++) result[i] = bytes[i] ^ mask;
  return result;
}
