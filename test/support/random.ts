import { createCipheriv, createHash } from "node:crypto";

/** The same bytes for the same seed, and unlike any other seed's. */
export function seededBytes(seed: number | string, length: number) {
  const key = createHash("md5").update(`${seed}`).digest();
  return createCipheriv("aes-128-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Gives a function that gives whole numbers below its argument. */
export function seededRandom(seed: number) {
  let count = 0;
  return (below: number) => seededBytes(`${seed}/${count++}`, 4).readUInt32LE() % below;
}

export const sha256 = (bytes: Uint8Array | string) => createHash("sha256").update(bytes).digest("hex");
