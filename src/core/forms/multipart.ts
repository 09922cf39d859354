// Splits a multipart body (RFC 2046, 5.1). Parsers on npm skip a part that they cannot read, and decode names
// before a form has said in what charset, so the framing is done here and nothing is dropped.
import { countLimit } from "../../diagnostics/limit-counts.js";
import { bodyTooLarge } from "../../session/body-text.js";
import { malformed } from "./form-text.js";

const MAX_BOUNDARY = 256;
/** The spaces that may follow a boundary. */
const MAX_PADDING = 64;
const BLANK_LINE = Buffer.from("\r\n\r\n");
const CR = 0x0d;
const LF = 0x0a;
const DASH = 0x2d;

/** Takes one part's content. */
export interface PartSink {
  write(bytes: Buffer): void;
  end(): void;
}

export class MultipartReader {
  private readonly delimiter: Buffer;
  private state: "content" | "head" | "closed" = "content";
  /** Nothing before the first part. */
  private part: PartSink | undefined;
  /** What has come and cannot be judged yet. */
  private pending: Buffer = Buffer.from("\r\n");
  /** How many bytes at the start of `pending` are a line's end that a delimiter may use, but are no content. */
  private borrowed = 2;

  /** @param startPart is given a part's header lines, with a character for each byte. */
  constructor(
    boundary: string | undefined,
    private readonly maxHead: number,
    private readonly startPart: (head: string) => PartSink,
  ) {
    if (!boundary) throw malformed("its Content-Type names no boundary");
    if (boundary.length > MAX_BOUNDARY)
      throw malformed(`its boundary is longer than ${MAX_BOUNDARY} characters`);
    this.delimiter = Buffer.from(`\r\n--${boundary}`, "latin1");
  }

  write(piece: Uint8Array): void {
    if (this.state === "closed") return;
    this.pending = Buffer.concat([this.pending, piece]);
    while (this.state === "head" ? this.readHead() : this.readContent());
  }

  end(): void {
    if (this.state === "closed") return;
    throw malformed(
      this.part || this.state === "head" ? "it ends before its last boundary" : "it has no boundary line",
    );
  }

  /** `pending` starts with the end of the boundary's line. Returns whether there is more to read. */
  private readHead(): boolean {
    const end = this.pending.indexOf(BLANK_LINE);
    if ((end === -1 ? this.pending.length - BLANK_LINE.length : end) > this.maxHead) {
      countLimit("max_name_size");
      throw bodyTooLarge("The head of a form's part", this.maxHead, "max_name_size and 8 KiB");
    }
    if (end === -1) return false;
    this.part = this.startPart(this.pending.toString("latin1", 2, end));
    this.pending = this.pending.subarray(end + 2);
    this.borrowed = 2;
    this.state = "content";
    return true;
  }

  private readContent(): boolean {
    const { pending, delimiter } = this;
    for (
      let at = pending.indexOf(delimiter);
      at !== -1;
      at = pending.indexOf(delimiter, at + delimiter.length)
    ) {
      const after = at + delimiter.length;
      const isLast = pending[after] === DASH && pending[after + 1] === DASH;
      let end = after;
      while (end < after + MAX_PADDING && (pending[end] === 0x20 || pending[end] === 0x09)) end++;
      if (end + 2 > pending.length) {
        this.passOn(at);
        return false;
      }
      // A line of content may merely begin like the boundary.
      if (!isLast && (pending[end] !== CR || pending[end + 1] !== LF)) continue;
      this.passOn(at);
      this.part?.end();
      this.pending = pending.subarray(end);
      this.state = isLast ? "closed" : "head";
      return !isLast;
    }
    this.passOn(Math.max(0, pending.length - delimiter.length + 1));
    return false;
  }

  private passOn(count: number): void {
    if (count > this.borrowed) this.part?.write(this.pending.subarray(this.borrowed, count));
    this.borrowed = Math.max(0, this.borrowed - count);
    this.pending = this.pending.subarray(count);
  }
}
