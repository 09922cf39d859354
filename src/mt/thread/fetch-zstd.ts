import { lazyPackage } from "../../session/lazy.js";

type Decompress = (frame: Uint8Array, options: { maxOutputLength: number }) => Buffer;
const zlib = lazyPackage<{ zstdDecompressSync?: Decompress }>("node:zlib");

const FRAME = 0xfd2fb528;
const SKIPPABLE_FRAME = 0x184d2a5;
const RLE_BLOCK = 1;

/** Frame by frame, because Node 22 and 24 stop after the first, and take half of one for a whole. */
export function unzstd(body: Uint8Array, maxOutputLength: number): Uint8Array {
  const decompress = zlib().zstdDecompressSync;
  if (!decompress) throw new Error("its Content-Encoding, zstd, needs Node 22.15 or later");
  const pieces: Buffer[] = [];
  let room = maxOutputLength;
  for (let rest = Buffer.from(body.buffer, body.byteOffset, body.length); rest.length > 0; ) {
    const size = frameSize(rest);
    if (!(size <= rest.length)) throw new Error("its zstd data is cut short or damaged");
    const piece = decompress(rest.subarray(0, size), { maxOutputLength: Math.max(room, 1) });
    room -= piece.length;
    if (room < 0) throw Object.assign(new RangeError("Past the limit"), { code: "ERR_BUFFER_TOO_LARGE" });
    pieces.push(piece);
    rest = rest.subarray(size);
  }
  return Buffer.concat(pieces);
}

/** RFC 8878, 3.1. NaN for what is no frame. */
function frameSize(bytes: Buffer): number {
  if (bytes.length < 8) return Number.NaN;
  const magic = bytes.readUInt32LE(0);
  if (magic >>> 4 === SKIPPABLE_FRAME) return 8 + bytes.readUInt32LE(4);
  if (magic !== FRAME) return Number.NaN;
  const flags = bytes[4];
  const isOneSegment = (flags >> 5) & 1;
  let at = 6 - isOneSegment + [0, 1, 2, 4][flags & 3] + [isOneSegment, 2, 4, 8][flags >> 6];
  while (at + 3 <= bytes.length) {
    const block = bytes.readUIntLE(at, 3);
    at += 3 + (((block >> 1) & 3) === RLE_BLOCK ? 1 : block >> 3);
    if (block & 1) return at + (flags & 4 ? 4 : 0);
  }
  return Number.NaN;
}
