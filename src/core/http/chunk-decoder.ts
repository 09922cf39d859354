import { CR, FIELD_VALUE, LF, Refusal, TOKEN } from "./syntax.js";

/** As in node:http. It counts the size's digits too. */
const MAX_LINE_BYTES = 16 * 1024;
/** Below this, a loop costs less than a call into native code. */
const LOOP_BYTES = 48;
const SEMICOLON = 0x3b;
const EQUALS = 0x3d;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** What the next byte must be. RFC 9112 7.1, without the blanks that it lets stand in an extension. */
enum Expect {
  FirstDigit,
  Digit,
  NameStart,
  Name,
  ValueStart,
  Token,
  Quoted,
  Escaped,
  ExtensionEnd,
  LineFeed,
  Data,
  DataCr,
  DataLf,
  Nothing,
}

function hexValue(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const letter = byte | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : -1;
}

/** Takes a chunked body apart, up to its trailers. It keeps no input, so any cut costs nothing. Throws a `Refusal`. */
export class ChunkDecoder {
  private expects = Expect.FirstDigit;
  private size = 0;
  private lineBytes = 0;
  /** Where the data lay in the last call's input: starts and ends. */
  private spans: number[] = [];
  private spanBytes = 0;

  /** The last chunk's line has been read. */
  get done(): boolean {
    return this.expects === Expect.Nothing;
  }

  /** Returns where it stopped: at `end`, or where the trailers begin. */
  decode(bytes: Buffer, start: number, end: number): number {
    let at = start;
    while (at < end && this.expects !== Expect.Nothing) {
      if (this.expects !== Expect.Data) {
        this.expects = this.after(bytes[at++]);
        continue;
      }
      const count = Math.min(this.size, end - at);
      this.spans.push(at, at + count);
      this.spanBytes += count;
      at += count;
      this.size -= count;
      if (this.size === 0) this.expects = Expect.DataCr;
    }
    return at;
  }

  /** A copy of the data that `decode` has just passed in `bytes`: one piece, however many chunks it came in. */
  takeData(bytes: Buffer): Buffer | undefined {
    const { spans, spanBytes } = this;
    if (spanBytes === 0) return undefined;
    this.spans = [];
    this.spanBytes = 0;
    const data = Buffer.allocUnsafeSlow(spanBytes);
    for (let i = 0, to = 0; i < spans.length; i += 2) {
      const end = spans[i + 1];
      if (end - spans[i] > LOOP_BYTES) to += bytes.copy(data, to, spans[i], end);
      else for (let at = spans[i]; at < end; at++) data[to++] = bytes[at];
    }
    return data;
  }

  private after(byte: number): Expect {
    const { expects } = this;
    if (expects < Expect.LineFeed && ++this.lineBytes > MAX_LINE_BYTES)
      throw new Refusal("a chunk's extensions are longer than 16 KiB", 413, "chunkExtensions");
    switch (expects) {
      case Expect.FirstDigit:
      case Expect.Digit: {
        const digit = hexValue(byte);
        if (digit < 0) return expects === Expect.Digit ? afterItem(byte) : malformed();
        this.size = this.size * 16 + digit;
        return this.size > Number.MAX_SAFE_INTEGER ? malformed() : Expect.Digit;
      }
      case Expect.NameStart:
        return TOKEN[byte] === 1 ? Expect.Name : malformed();
      case Expect.Name:
        if (byte === EQUALS) return Expect.ValueStart;
        return TOKEN[byte] === 1 ? Expect.Name : afterItem(byte);
      case Expect.ValueStart:
        if (byte === QUOTE) return Expect.Quoted;
        return TOKEN[byte] === 1 ? Expect.Token : malformed();
      case Expect.Token:
        return TOKEN[byte] === 1 ? Expect.Token : afterItem(byte);
      case Expect.Quoted:
        if (byte === QUOTE) return Expect.ExtensionEnd;
        if (byte === BACKSLASH) return Expect.Escaped;
        return FIELD_VALUE[byte] === 1 ? Expect.Quoted : malformed();
      case Expect.Escaped:
        return FIELD_VALUE[byte] === 1 ? Expect.Quoted : malformed();
      case Expect.ExtensionEnd:
        return afterItem(byte);
      case Expect.LineFeed:
        if (byte !== LF) return malformed();
        this.lineBytes = 0;
        return this.size === 0 ? Expect.Nothing : Expect.Data;
      case Expect.DataCr:
        return byte === CR ? Expect.DataLf : malformed();
      default:
        return byte === LF ? Expect.FirstDigit : malformed();
    }
  }
}

function afterItem(byte: number): Expect {
  if (byte === CR) return Expect.LineFeed;
  return byte === SEMICOLON ? Expect.NameStart : malformed();
}

function malformed(): never {
  throw new Refusal("a chunk is malformed");
}
