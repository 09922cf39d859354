import { checkString, invalidArgument } from "../api/arguments.js";
import {
  LSI_HEADEROP_ADD,
  LSI_HEADEROP_APPEND,
  LSI_HEADEROP_MERGE,
  LSI_HEADEROP_SET,
} from "../api/constants.js";
import { HeddleError } from "../api/errors.js";
import { findHeader, joinedHeader, trimBlanks } from "./header-list.js";
import { HeaderTally, LINE_OVERHEAD } from "./header-tally.js";

const TOKEN = /^[\^_`a-zA-Z\-0-9!#$%&'*+.|~]+$/;
const NOT_HEADER_TEXT = /[^\t\x20-\x7e\x80-\xff]/;
const LENGTH = /^\d{1,15}$/;
/** Below this many headers, going through them costs less than a tally. */
const TALLY_FROM = 24;
const CHECKED_NAMES = 128;

/** A response whose handler has appended this much sends its head without waiting for a flush. */
export const AUTO_FLUSH_BYTES = 64 * 1024;

/** RFC 9110 6.5.1: fields that a recipient needs before the body cannot come after it. */
const NOT_A_TRAILER =
  /^(?:content-(?:length|type|encoding|range)|transfer-encoding|trailer|connection|keep-alive|upgrade|te|host)$/;

export const statusHasBody = (status: number): boolean => status !== 204 && status !== 205 && status !== 304;

/** A response's status and headers. Whatever is in it is fit to be sent. */
export class ResponseHead {
  status = 200;
  /** Others may add to this list or put another in its place, but not change a line. */
  lines: string[] = [];
  /** HTTP/1's reason phrase, in place of the usual one. Whoever sets it has checked it as a header's value. */
  reason: string | undefined;
  /** Names and values that follow the body. */
  trailers: string[] | undefined;
  private tally: HeaderTally | undefined;

  constructor(private readonly maxBytes: number) {}

  get(lowerName: string): string | undefined {
    return joinedHeader(this.lines, lowerName);
  }

  get contentLength(): number | undefined {
    const at = findHeader(this.lines, "content-length");
    return at < 0 ? undefined : Number(this.lines[at + 1]);
  }

  set contentLength(length: number | undefined) {
    this.remove("content-length");
    if (length !== undefined) this.lines.push("Content-Length", `${length}`);
  }

  set(name: string, given: string | number, op: number = LSI_HEADEROP_SET): void {
    const value = typeof given === "number" ? `${given}` : given;
    const lowerName = checkHeader(name, value);
    const { lines } = this;
    const tally = lines.length >= 2 * TALLY_FROM ? this.currentTally() : undefined;
    const at = tally ? (tally.firstLines.get(lowerName) ?? -1) : findHeader(lines, lowerName);
    checkOp(op);
    const replaces = op === LSI_HEADEROP_SET || lowerName === "content-length";
    this.checkRoom(name, value, replaces ? at : -1, tally);
    const lengthBefore = at < 0 ? 0 : lines[at + 1].length;

    if (at < 0) {
      lines.push(name, value);
    } else if (replaces) {
      lines[at + 1] = value;
      this.remove(lowerName, at + 2);
    } else if (op === LSI_HEADEROP_MERGE && lowerName !== "set-cookie") {
      const present = listMembers(this.get(lowerName) ?? "");
      for (const member of listMembers(value)) if (!present.has(member)) lines[at + 1] += `,${member}`;
    } else if (op === LSI_HEADEROP_APPEND && lowerName !== "set-cookie") {
      lines[at + 1] += `,${value}`;
    } else {
      // Cookies cannot share a line, so for them every op but SET adds one.
      lines.push(name, value);
    }
    if (tally && at >= 0) tally.bytes += lines[at + 1].length - lengthBefore;
  }

  /** Sets `Name: value` lines, all or none. A name that repeats among them keeps all its lines. */
  setLines(text: string, op: number = LSI_HEADEROP_SET): void {
    const draft = new ResponseHead(this.maxBytes);
    draft.lines = [...this.lines];
    const seen = new Set<string>();
    for (const line of text.split(/\r?\n/)) {
      if (line === "") continue;
      const colon = line.indexOf(":");
      if (colon < 1) throw invalidArgument("Each line given to set_resp_header2", '"Name: value"', line);
      const name = line.slice(0, colon);
      const repeats = op === LSI_HEADEROP_SET && seen.has(name.toLowerCase());
      draft.set(name, trimBlanks(line.slice(colon + 1)), repeats ? LSI_HEADEROP_ADD : op);
      seen.add(name.toLowerCase());
    }
    this.lines = draft.lines;
  }

  addTrailer(name: string, value: string | number): void {
    const trailers = new ResponseHead(this.maxBytes);
    trailers.lines = this.trailers ?? [];
    if (NOT_A_TRAILER.test(checkHeader(name, typeof value === "number" ? `${value}` : value)))
      throw invalidArgument("A trailer's name", "one that does not frame or describe the body", name);
    trailers.set(name, value, LSI_HEADEROP_ADD);
    this.trailers = trailers.lines;
  }

  remove(lowerName: string, from = 0): void {
    const { lines } = this;
    for (let at = findHeader(lines, lowerName, from); at >= 0; at = findHeader(lines, lowerName, at)) {
      lines.splice(at, 2);
      this.tally = undefined;
    }
  }

  private currentTally(): HeaderTally {
    if (this.tally?.lines !== this.lines) this.tally = new HeaderTally(this.lines);
    return this.tally.catchUp();
  }

  private checkRoom(name: string, value: string, replacedAt: number, tally: HeaderTally | undefined): void {
    const { lines } = this;
    let bytes = name.length + value.length + LINE_OVERHEAD;
    if (replacedAt >= 0) bytes -= lines[replacedAt].length + lines[replacedAt + 1].length + LINE_OVERHEAD;
    if (tally) bytes += tally.bytes;
    else
      for (let i = 0; i < lines.length; i += 2)
        bytes += lines[i].length + lines[i + 1].length + LINE_OVERHEAD;
    if (bytes <= this.maxBytes) return;
    throw new HeddleError(
      "HEDDLE_HEADERS_TOO_LARGE",
      `${name} would bring the response's headers to ${bytes} bytes, past limits.maxHeaderSize (${this.maxBytes})`,
    );
  }
}

/** Names that have passed, in lower case. Handlers set the same few again and again. */
const checkedNames = new Map<string, string>();

function checkName(name: string): string {
  if (typeof name !== "string" || !TOKEN.test(name)) {
    throw invalidArgument("A header's name", "letters, digits and the like, with no space or colon", name);
  }
  if (checkedNames.size === CHECKED_NAMES) checkedNames.clear();
  const lowerName = name.toLowerCase();
  checkedNames.set(name, lowerName);
  return lowerName;
}

function checkHeader(name: string, value: string): string {
  const lowerName = checkedNames.get(name) ?? checkName(name);
  if (typeof value !== "string" || NOT_HEADER_TEXT.test(value)) {
    checkString(`The value of ${name}`, value);
    const expected = "Latin-1 text with no line break or control character (percent-encode the rest)";
    throw invalidArgument(`The value of ${name}`, expected, value);
  }
  if (lowerName === "content-length" && !LENGTH.test(value)) {
    throw invalidArgument("Content-Length", "a whole number", value);
  }
  return lowerName;
}

function checkOp(op: number): void {
  if (op === LSI_HEADEROP_SET || op === LSI_HEADEROP_APPEND) return;
  if (op === LSI_HEADEROP_MERGE || op === LSI_HEADEROP_ADD) return;
  throw invalidArgument("A header's op", "one of LSI_HEADEROP_*", op);
}

function listMembers(list: string): Set<string> {
  return new Set(list.split(",").flatMap((member) => trimBlanks(member) || []));
}
