// The global fetch decodes a body but keeps the headers that described it. An app that passes them on would
// label plain bytes as compressed.
import { isUtf8 } from "node:buffer";
import { lazyPackage } from "../../session/lazy.js";

const zlib = lazyPackage<typeof import("node:zlib")>("node:zlib");

/** Which others fetch decodes depends on the release of Node, so for those the bytes decide. */
const ALWAYS_DECODED = /^(?:(?:x-)?gzip|deflate|br)(?:\s*,\s*(?:(?:x-)?gzip|deflate|br))*$/i;
const GZIP = Buffer.from([0x1f, 0x8b]);
const ZSTD = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);
const ZSTD_SKIPPABLE = Buffer.from([0x2a, 0x4d, 0x18]);
const TRIAL_BYTES = 16 * 1024;

const decodedBodies = new WeakSet<object>();

export function noteFetched(response: Response): Response {
  const coding = response?.headers?.get("content-encoding");
  if (coding && response.body && response.url && ALWAYS_DECODED.test(coding))
    decodedBodies.add(response.body);
  return response;
}

/** Whether the response, or its body, is known to come from a fetch that decoded it. */
export function wasDecoded({ url, body }: Response, coding: string): boolean {
  return url ? ALWAYS_DECODED.test(coding) : body !== null && decodedBodies.has(body);
}

/** Whether a body that starts with these bytes can be in `coding`. True for a coding that is unknown here. */
export function canBeEncoded(coding: string, piece: string | Uint8Array, isWhole: boolean): boolean {
  const start = Buffer.from(piece.slice(0, TRIAL_BYTES));
  const startsWith = (magic: Buffer, at = 0): boolean =>
    (!isWhole || start.length > magic.length) && magic.every((byte, i) => (start[at + i] ?? byte) === byte);
  const isComplete = isWhole && piece.length <= TRIAL_BYTES;
  switch (
    coding
      .toLowerCase()
      .match(/[^\s,]+/g)
      ?.findLast((name) => name !== "identity")
  ) {
    case "gzip":
    case "x-gzip":
      return startsWith(GZIP);
    case "zstd":
      return startsWith(ZSTD) || startsWith(ZSTD_SKIPPABLE, 1);
    case "deflate":
      return (["inflateSync", "inflateRawSync"] as const).some((how) => decodes(how, start, isComplete));
    case "br":
      return decodes("brotliDecompressSync", start, isComplete);
    default:
      return true;
  }
}

/** For the codings that start with no signature. Text can pass for the start of one, but real data is no text. */
function decodes(
  how: "inflateSync" | "inflateRawSync" | "brotliDecompressSync",
  start: Buffer,
  isComplete: boolean,
): boolean {
  const isText =
    isUtf8(start) && start.every((byte) => byte >= 0x20 || byte === 9 || byte === 10 || byte === 13);
  if (isText && start.length >= 8) return false;
  const { BROTLI_OPERATION_FLUSH, Z_SYNC_FLUSH } = zlib().constants;
  const partly = how === "brotliDecompressSync" ? BROTLI_OPERATION_FLUSH : Z_SYNC_FLUSH;
  const options = {
    info: true,
    maxOutputLength: 4 * TRIAL_BYTES,
    ...(!isComplete && { finishFlush: partly }),
  };
  try {
    const { engine } = zlib()[how](start, options) as unknown as { engine: { bytesWritten: number } };
    return engine.bytesWritten === start.length;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE";
  }
}
