import { isValidHost } from "./authority.js";
import { COLON, PLAIN_HOST, Refusal, SPACE, spells, TAB } from "./syntax.js";

/** The headers that mean something to the connection. */
export enum Field {
  Other,
  Host,
  Expect,
  Upgrade,
  Connection,
  ContentLength,
  ProxyConnection,
  TransferEncoding,
}

/** No two have the same length, so a name is compared with one at most. */
const FIELD_BY_LENGTH = new Uint8Array(18);
const NAMES = [
  "",
  "host",
  "expect",
  "upgrade",
  "connection",
  "content-length",
  "proxy-connection",
  "transfer-encoding",
];
for (const [field, name] of NAMES.entries()) FIELD_BY_LENGTH[name.length] = field;

const COMMA = 0x2c;
const ENDS_IN_CHUNKED = /^(?:(?!chunked\b)[\w-]+ *, *)+chunked$/i;

export function fieldNamed(bytes: Uint8Array, start: number, end: number): Field {
  const field = end - start < FIELD_BY_LENGTH.length ? FIELD_BY_LENGTH[end - start] : Field.Other;
  return field !== Field.Other && spells(bytes, start, end, NAMES[field]) ? field : Field.Other;
}

const isBlank = (byte: number): boolean => byte === SPACE || byte === TAB;
const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39;

/** What one request's headers say about its body and its connection (RFC 9112 6 and 9). */
export class FramingFields {
  /** -1 if there is none. */
  contentLength = -1;
  isChunked = false;
  hasHost = false;
  saysClose = false;
  saysKeepAlive = false;
  saysUpgrade = false;
  namesProtocol = false;
  expectsContinue = false;
  private expectsMore = false;
  private hasOtherCoding = false;

  reset(): void {
    this.contentLength = -1;
    this.isChunked = this.hasHost = this.saysClose = this.saysKeepAlive = this.saysUpgrade = false;
    this.namesProtocol = this.expectsContinue = this.expectsMore = this.hasOtherCoding = false;
  }

  /** The value lies from `from` to `to`, with its blanks. */
  note(field: Field, bytes: Buffer, from: number, to: number): void {
    let start = from;
    let end = to;
    while (start < end && isBlank(bytes[start])) start++;
    // Parsers disagree on a tab after a length or a coding, so there it stays, and is refused.
    const frames = field === Field.ContentLength || field === Field.TransferEncoding;
    while (end > start && (bytes[end - 1] === SPACE || (!frames && bytes[end - 1] === TAB))) end--;

    if (field === Field.Host) this.noteHost(bytes, start, end);
    else if (field === Field.Connection) this.noteOptions(bytes, start, to, true);
    else if (field === Field.ContentLength) this.noteLength(bytes, start, end);
    else if (field === Field.TransferEncoding) this.noteCoding(bytes, start, end);
    else if (field === Field.ProxyConnection) this.noteOptions(bytes, start, to, false);
    else if (field === Field.Upgrade) this.namesProtocol ||= end > start;
    else if (spells(bytes, start, end, "100-continue")) this.expectsContinue = true;
    else this.expectsMore = true;
  }

  /** The checks that need the whole head. */
  check(isHttp11: boolean): void {
    if (this.isChunked && this.contentLength >= 0) throw new Refusal("it has both a length and chunks");
    if (this.isChunked && !isHttp11) throw new Refusal("HTTP/1.0 has no Transfer-Encoding");
    if (isHttp11 && !this.hasHost) throw new Refusal("it has no Host");
    if (this.hasOtherCoding) throw new Refusal("it has a transfer coding other than chunked", 501);
    if (isHttp11 && this.expectsMore) throw new Refusal("it expects more than 100-continue", 417);
  }

  private noteHost(bytes: Buffer, start: number, end: number): void {
    // Of two hosts, a proxy in front may have taken the other.
    if (this.hasHost) throw new Refusal("it has two Host headers");
    this.hasHost = true;
    let at = start;
    while (at < end && PLAIN_HOST[bytes[at]] === 1) at++;
    let port = 0;
    if (at > start && bytes[at] === COLON && end - at <= ":65535".length)
      for (at++; at < end && isDigit(bytes[at]); at++) port = port * 10 + bytes[at] - 0x30;
    if ((at < end || port > 65535) && !isValidHost(bytes.toString("latin1", start, end)))
      throw new Refusal("its Host is not a host and a port");
  }

  private noteLength(bytes: Buffer, start: number, end: number): void {
    if (this.contentLength >= 0) throw new Refusal("it has two Content-Length headers");
    let length = 0;
    let at = start;
    for (; at < end && isDigit(bytes[at]); at++) length = length * 10 + (bytes[at] - 0x30);
    if (at === start || at < end || length > Number.MAX_SAFE_INTEGER)
      throw new Refusal("its Content-Length is not a whole number");
    this.contentLength = length;
  }

  private noteCoding(bytes: Buffer, start: number, end: number): void {
    if (this.isChunked) throw new Refusal("it has two Transfer-Encoding headers");
    this.isChunked = true;
    if (spells(bytes, start, end, "chunked")) return;
    if (!ENDS_IN_CHUNKED.test(bytes.toString("latin1", start, end)))
      throw new Refusal("its last transfer coding is not chunked");
    this.hasOtherCoding = true;
  }

  /** Where parsers could differ on whether the connection goes on, it does not. */
  private noteOptions(bytes: Buffer, from: number, to: number, isStandard: boolean): void {
    for (let start = from; start < to; ) {
      let comma = start;
      while (comma < to && bytes[comma] !== COMMA) comma++;
      let end = comma;
      while (start < end && isBlank(bytes[start])) start++;
      while (end > start && bytes[end - 1] === SPACE) end--;
      if (isStandard && spells(bytes, start, end, "keep-alive")) this.saysKeepAlive = true;
      while (end > start && isBlank(bytes[end - 1])) end--;
      if (spells(bytes, start, end, "close")) this.saysClose = true;
      else if (isStandard && spells(bytes, start, end, "upgrade")) this.saysUpgrade = true;
      start = comma + 1;
    }
  }
}
