import { HeddleError } from "../../api/errors.js";

/** Decoding this much takes a few milliseconds in the slowest charsets. */
const BYTES_PER_TURN = 256 * 1024;
const SHORT_PIECE = 1024;
const PERCENT = 0x25;
const ASCII = /^[\0-\x7f]*$/;

/** A field as it was sent. It is decoded last, since a later `_charset_` field can say how. */
export interface RawField {
  /** A character for each byte, or else text that named its own charset. */
  name: string | { text: string };
  value: Uint8Array[];
  /** What the part itself declares. */
  charset?: string;
}

/** Copies, or a short value would keep a whole piece of a file in memory. Bytes that trickle in are joined. */
export function appendValue({ value }: RawField, bytes: Uint8Array): void {
  const short = (value.at(-1)?.length ?? Infinity) < SHORT_PIECE ? value.splice(-1) : [];
  value.push(Buffer.concat([...short, bytes]));
}

/** The client's text, short and quoted, for an error's message. */
export const quoted = (text: string): string => JSON.stringify(text.slice(0, 64));

export const malformed = (why: string): HeddleError =>
  new HeddleError("HEDDLE_BODY_MALFORMED", `The multipart body is malformed: ${why}`);

export const unsupported = (message: string): HeddleError =>
  new HeddleError("HEDDLE_BODY_UNSUPPORTED", message);

/** The standard name of a charset, or nothing if it is unknown. */
export function encodingOf(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

function hexValue(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const letter = byte | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : -1;
}

/** Undoes `%XX`, and `+` too if that stands for a space. A `%` that begins no escape stays. */
export function percentDecode(bytes: Uint8Array, plusIsSpace: boolean): Buffer {
  const decoded = Buffer.allocUnsafe(bytes.length);
  const plus = plusIsSpace ? 0x20 : 0x2b;
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    const escaped =
      byte === PERCENT && at + 2 < bytes.length
        ? (hexValue(bytes[at + 1]) << 4) | hexValue(bytes[at + 2])
        : -1;
    if (escaped >= 0) at += 2;
    decoded[length++] = escaped >= 0 ? escaped : byte === 0x2b ? plus : byte;
  }
  return decoded.subarray(0, length);
}

/** Turns a form's bytes into text. Bytes that are not text in their charset are refused, never replaced. */
export class FormDecoder {
  private readonly decoders = new Map<string, InstanceType<typeof TextDecoder>>();
  private sinceTurn = 0;

  /** @param charsets are tried in order, for text that declares none of its own. */
  constructor(private readonly charsets: string[]) {}

  /** @param what names the text in an error. */
  async name(name: RawField["name"], what: string): Promise<string> {
    if (typeof name !== "string") return name.text;
    // ISO-2022-JP is all ASCII, and shifts with an escape.
    if (ASCII.test(name) && !name.includes("\x1b")) return name;
    return this.text([Buffer.from(name, "latin1")], what);
  }

  async text(pieces: Uint8Array[], what: string, declared?: string): Promise<string> {
    const charsets = declared ? [declared] : this.charsets;
    for (const charset of charsets) {
      const text = await this.tryDecode(pieces, byteOrderOf(charset, pieces));
      if (text !== undefined) return text;
    }
    const advice = "The client must declare its charset, or the handler give parse_req_args one";
    throw unsupported(`${what} is not ${charsets.map(quoted).join(" or ")} text. ${advice}`);
  }

  private async tryDecode(pieces: Uint8Array[], charset: string): Promise<string | undefined> {
    const decoder = this.decoders.get(charset) ?? strictDecoder(charset);
    // A decoder that fails is left in mid-stream, so only one that succeeds is used again.
    this.decoders.delete(charset);
    let text = "";
    try {
      for (const piece of pieces) {
        text += decoder.decode(piece, { stream: true });
        this.sinceTurn += Math.max(piece.length, SHORT_PIECE);
        if (this.sinceTurn < BYTES_PER_TURN) continue;
        this.sinceTurn = 0;
        await new Promise(setImmediate);
      }
      text += decoder.decode();
    } catch {
      return undefined;
    }
    this.decoders.set(charset, decoder);
    return text;
  }
}

/** Java writes "UTF-16" big-endian, behind a mark that TextDecoder does not heed. */
function byteOrderOf(charset: string, pieces: Uint8Array[]): string {
  return charset.toLowerCase() === "utf-16" && pieces[0]?.[0] === 0xfe ? "utf-16be" : charset;
}

function strictDecoder(charset: string): InstanceType<typeof TextDecoder> {
  const encoding = encodingOf(charset);
  if (!encoding) throw unsupported(`The form's charset is unknown: ${quoted(charset)}`);
  return new TextDecoder(encoding, { fatal: true, ignoreBOM: encoding === "utf-8" });
}

/** Decodes a short text that names its own charset, as a header's parameter can. */
export function decodeWord(bytes: Uint8Array, charset: string): string {
  const decoder = strictDecoder(charset);
  try {
    // Unless it streams, Node's decoder takes windows-1252 for Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw unsupported(`A name in the form is not ${quoted(charset)} text, as it says`);
  }
}
