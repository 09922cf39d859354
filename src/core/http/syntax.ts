// The characters of HTTP/1's grammar (RFC 9110 5.5 and 5.6, RFC 9112 3), as tables by byte.

export const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const COLON = 0x3a;

function tableOf(pattern: RegExp): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => (pattern.test(String.fromCharCode(byte)) ? 1 : 0));
}

export const TOKEN = tableOf(/[\w!#$%&'*+.^`|~-]/);
export const FIELD_VALUE = tableOf(/[\t\x20-\x7e\x80-\xff]/);
/** Clients leave more unescaped than RFC 3986 allows. */
export const TARGET = tableOf(/[!-~]/);
export const PLAIN_HOST = tableOf(/[\w.-]/);

let viewed: Uint8Array | undefined;
let view: DataView = new DataView(new ArrayBuffer(0));

/** The position of the first byte that cannot be in a header's value, or `end`. Values are most of a head. */
export function endOfValue(bytes: Uint8Array, start: number, end: number): number {
  if (bytes !== viewed) {
    viewed = bytes;
    view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }
  const words = view;
  let at = start;
  // Four bytes at a time while none is below a space or is DEL: subtracting sets the top bit of such a byte.
  for (; at + 4 <= end; at += 4) {
    const word = words.getInt32(at, true);
    if ((((word - 0x20202020) | ((word ^ 0x7f7f7f7f) - 0x01010101)) & ~word & 0x80808080) !== 0) break;
  }
  while (at < end && FIELD_VALUE[bytes[at]] === 1) at++;
  return at;
}

/** Input that must go no further. The connection answers with `status` and closes. */
export class Refusal extends Error {
  constructor(
    why: string,
    readonly status = 400,
    /** The limit that it passed, for the metrics. */
    readonly limit?: string,
  ) {
    super(why);
  }

  static tooLarge(): Refusal {
    return new Refusal("its head is larger than limits.maxHeaderSize", 431, "maxHeaderSize");
  }

  static tooManyLines(): Refusal {
    return new Refusal("it has more lines than limits.maxHeadersCount", 431, "maxHeadersCount");
  }
}

/** Whether the bytes from `start` spell `lower`, which has only letters, digits and hyphens, in any case. */
export function spells(bytes: Uint8Array, start: number, end: number, lower: string): boolean {
  if (end - start !== lower.length) return false;
  // Only control characters would pass for a digit or a hyphen, and callers have refused them.
  for (let i = 0; i < lower.length; i++) if ((bytes[start + i] | 0x20) !== lower.charCodeAt(i)) return false;
  return true;
}
