import { isUtf8 } from "node:buffer";

// What is stored, in LMDB and in Redis alike. This is a promise to users: docs/stores.md states it.
//
//   text, and a counter as decimal text:   | UTF-8 |
//   bytes:                                 | 0xff | the bytes |
//
// No UTF-8 starts with 0xf8 to 0xfe either, which leaves those to mark kinds of value yet to come.

/** No UTF-8 text starts with this byte. */
const BYTES_MARK = 0xff;
const COUNTER = /^(0|-?[1-9][0-9]{0,15})$/;

export const NOT_A_COUNTER = "its value is not a whole number in decimal text";
export const UNKNOWN_FORMAT = "its value is neither UTF-8 text nor bytes that a store wrote";
export const COUNTER_OVERFLOW = "the sum would not be a safe integer";

/** The result has a buffer of its own, so it crosses threads without dragging a larger one along. */
export function encodeValue(value: string | Uint8Array): Uint8Array {
  if (typeof value === "string") return new TextEncoder().encode(value);
  const stored = new Uint8Array(1 + value.length);
  stored[0] = BYTES_MARK;
  stored.set(value, 1);
  return stored;
}

export function isKnownFormat(stored: Uint8Array): boolean {
  return stored[0] === BYTES_MARK || isUtf8(stored);
}

export function decodeValue(stored: Uint8Array): string | Uint8Array {
  if (stored[0] === BYTES_MARK) return stored.slice(1);
  return Buffer.from(stored.buffer, stored.byteOffset, stored.length).toString();
}

export function decodeCounter(stored: Uint8Array): number | undefined {
  const text = decodeValue(stored);
  if (typeof text !== "string" || !COUNTER.test(text)) return undefined;
  return Number.isSafeInteger(Number(text)) ? Number(text) : undefined;
}

/** A store's name as one path segment or key segment. Capitals are escaped too: some disks ignore case. */
export function escapeName(name: string): string {
  const escapeBytes = (text: string) => Buffer.from(text).toString("hex").replace(/../g, "%$&");
  return name.replace(/[^a-z0-9_-]+/g, escapeBytes);
}
