import { Field, FramingFields, fieldNamed } from "./framing-fields.js";
import { COLON, CR, endOfValue, LF, Refusal, SPACE, TARGET, TOKEN } from "./syntax.js";

// An import of node:http would run its getters, which load all of `fetch`.
const { METHODS } = process.getBuiltinModule("node:http");

const USUAL_METHODS_FIRST = [...new Set(["GET", "POST", "PUT", "HEAD", "DELETE", ...METHODS])];
const VERSION = Buffer.from(" HTTP/1.1\r\n");
const MINOR_AT = VERSION.lastIndexOf("1");

function methodAt(bytes: Uint8Array, start: number, end: number): string {
  for (const method of USUAL_METHODS_FIRST) {
    if (method.length !== end - start) continue;
    let i = 0;
    while (i < method.length && bytes[start + i] === method.charCodeAt(i)) i++;
    if (i === method.length) return method;
  }
  throw new Refusal("its method is unknown");
}

/**
 * Checks a request's head, or its trailers, a line at a time, and makes no strings. Called again with more of the
 * same bytes, it goes on from the first line that was incomplete. Throws a `Refusal`.
 */
export class HeadScanner {
  readonly fields = new FramingFields();
  method = "";
  /** From the head's start. */
  targetEnd = 0;
  isHttp11 = true;
  private inTrailers = false;
  private scannedBytes = 0;
  private lines = 0;

  constructor(private readonly maxLines: number) {}

  begin(inTrailers: boolean): void {
    this.inTrailers = inTrailers;
    this.scannedBytes = this.lines = 0;
    this.fields.reset();
  }

  /** Returns the length of the head that begins at `start`, or 0 if it does not end before `end`. */
  scan(bytes: Buffer, start: number, end: number): number {
    let line = start + this.scannedBytes;
    if (line === start && !this.inTrailers) line += this.scanRequestLine(bytes, start, end);
    if (line === start && !this.inTrailers) return 0;

    while (line < end) {
      let at = line;
      while (at < end && TOKEN[bytes[at]] === 1) at++;
      if (at === end) break;
      const colon = at;
      if (colon > line) {
        if (bytes[colon] !== COLON) throw new Refusal("a header's name is not followed by a colon");
        at = endOfValue(bytes, at + 1, end);
        if (at === end) break;
      }
      if (bytes[at] !== CR) throw new Refusal("a header line is folded, or has a control character");
      if (at + 1 === end) break;
      if (bytes[at + 1] !== LF) throw new Refusal("it has a carriage return with no line feed");
      if (colon === line) return at + 2 - start;
      this.noteLine(bytes, line, colon, at);
      line = at + 2;
    }
    this.scannedBytes = line - start;
    return 0;
  }

  private noteLine(bytes: Buffer, start: number, colon: number, end: number): void {
    if (++this.lines > this.maxLines) throw Refusal.tooManyLines();
    const field = fieldNamed(bytes, start, colon);
    if (field === Field.Other) return;
    if (this.inTrailers) throw new Refusal("a trailer is one of the headers that frame or route a request");
    this.fields.note(field, bytes, colon + 1, end);
  }

  /** Returns its length, or 0 if it is incomplete. */
  private scanRequestLine(bytes: Buffer, start: number, end: number): number {
    let at = start;
    while (at < end && TOKEN[bytes[at]] === 1) at++;
    if (at === end) return 0;
    if (bytes[at] !== SPACE) throw new Refusal("it does not begin with a method");
    this.method = methodAt(bytes, start, at);
    const targetStart = ++at;
    while (at < end && TARGET[bytes[at]] === 1) at++;
    if (at === targetStart && at < end) throw new Refusal("it has no target");
    this.targetEnd = at - start;
    for (let i = 0; i < VERSION.length; i++) {
      if (at + i === end) return 0;
      if (bytes[at + i] !== VERSION[i] && (i !== MINOR_AT || bytes[at + i] !== 0x30))
        throw new Refusal("its target is not followed by HTTP/1.1 or HTTP/1.0 and a line end");
    }
    this.isHttp11 = bytes[at + MINOR_AT] !== 0x30;
    return at + VERSION.length - start;
  }
}
