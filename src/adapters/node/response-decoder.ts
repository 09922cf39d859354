import { invalidArgument } from "../../api/arguments.js";
import { isNamed, parseFields } from "../../session/header-list.js";
import type { RequestChannel } from "../../session/request-channel.js";
import { withPresets } from "../common/response-lines.js";

const FIELDS = "(?:[\\^_`a-zA-Z\\-0-9!#$%&'*+.|~]+:[\\t -~\\x80-\\xff]*\\r\\n)*\\r\\n$";
const HEAD = new RegExp(`^HTTP/1\\.[01] [1-9]\\d\\d(?: [\\t -~\\x80-\\xff]*)?\\r\\n${FIELDS}`);
const TRAILERS = new RegExp(`^${FIELDS}`);
const NOT_ASCII = /[^\0-\x7f]/;
const LENGTH = /^\d{1,15}$/;
const STATUS_AT = "HTTP/1.1 ".length;
const MAX_TEXT = 1024 * 1024;

export enum Part {
  Head,
  /** `remaining` bytes, which is all there are until the end if no length was given. */
  Body,
  ChunkSize,
  Chunk,
  Trailers,
  Tunnel,
  Done,
}

type Data = string | Uint8Array;

/**
 * Takes apart the HTTP/1 response that an app writes to its socket, since the engine frames it anew for the
 * client's protocol. Text is UTF-8, and is passed on as text where it can be.
 */
export class ResponseDecoder {
  part = Part.Head;
  trailers: string[] | undefined;
  /** False once the channel has said that the client is behind. */
  hasRoom = true;
  /** Whether the head gave no length, so that the client must not be given one. */
  isStreamed = false;
  private remaining = 0;
  /** The start of a head or of a line of framing, a character for each byte. */
  private text = "";

  constructor(private readonly channel: RequestChannel) {}

  write(data: Data): void {
    for (let rest = data; rest.length > 0 && this.part !== Part.Done; ) {
      const { part } = this;
      const isContent = part === Part.Body || part === Part.Chunk || part === Part.Tunnel;
      rest = isContent ? this.takeContent(rest) : this.takeText(rest);
    }
  }

  private takeContent(data: Data): Data {
    const size = typeof data === "string" ? Buffer.byteLength(data) : data.length;
    const bytes = size > this.remaining ? Buffer.from(data) : undefined;
    const count = Math.min(size, this.remaining);
    if (!this.channel.write(bytes?.subarray(0, count) ?? data)) this.hasRoom = false;
    this.remaining -= count;
    if (this.remaining === 0) this.part = this.part === Part.Chunk ? Part.ChunkSize : Part.Done;
    return bytes?.subarray(count) ?? "";
  }

  private takeText(data: Data): Data {
    const ending = this.part === Part.ChunkSize ? "\r\n" : "\r\n\r\n";
    const before = this.text.length;
    const all = this.text + (typeof data === "string" ? data : latin1(data));
    const at = all.indexOf(ending, Math.max(0, before - 3));
    const text = at < 0 ? all : all.slice(0, at + ending.length);
    if (typeof data === "string" && NOT_ASCII.test(text)) return Buffer.from(data);
    if (text.length > MAX_TEXT) throw notHttp(text);
    this.text = at < 0 ? text : "";
    if (at < 0) return "";
    if (this.part === Part.Head) this.onHead(text);
    else if (this.part === Part.ChunkSize) this.onChunkSize(text);
    else this.onTrailers(text.slice(2));
    return typeof data === "string" ? data.slice(text.length - before) : data.subarray(text.length - before);
  }

  private onHead(text: string): void {
    if (!HEAD.test(text)) throw notHttp(text);
    const { channel } = this;
    const lineEnd = text.indexOf("\r");
    const status = Number(text.slice(STATUS_AT, STATUS_AT + 3));
    const fields = parseFields(text, lineEnd + 2);
    if (status < 200 && status !== 101) {
      // The engine has answered Expect itself.
      if (status === 103) channel.earlyHints(fields);
      return;
    }
    const lines: string[] = [];
    let length: string | undefined;
    let isChunked = false;
    for (let i = 0; i < fields.length; i += 2) {
      const name = fields[i];
      const value = fields[i + 1];
      if (isNamed(name, "transfer-encoding")) isChunked ||= /chunked/i.test(value);
      else if (isNamed(name, "content-length")) length = checkedLength(value, length);
      else if (value !== "keep-alive" || !isNamed(name, "connection")) lines.push(name, value);
    }
    if (length !== undefined && !isChunked) lines.push("Content-Length", length);
    channel.setHead(status, withPresets(channel.responseHeaders, lines), text.slice(STATUS_AT + 4, lineEnd));

    const hasBody = status !== 204 && status !== 304 && channel.request.method !== "HEAD";
    this.isStreamed = hasBody && (isChunked || length === undefined);
    this.remaining = this.isStreamed ? Infinity : Number(length);
    if (status === 101) this.part = Part.Tunnel;
    else if (!hasBody || this.remaining === 0) this.part = Part.Done;
    else this.part = isChunked ? Part.ChunkSize : Part.Body;
    // What follows a 101 is no body of it.
    if (status === 101) channel.flush();
  }

  private onChunkSize(line: string): void {
    // The line break that ends a chunk.
    if (line === "\r\n") return;
    this.remaining = Number.parseInt(line, 16);
    if (!(this.remaining >= 0)) throw notHttp(line);
    this.part = this.remaining > 0 ? Part.Chunk : Part.Trailers;
    if (this.part === Part.Trailers) this.text = "\r\n";
  }

  private onTrailers(text: string): void {
    if (!TRAILERS.test(text)) throw notHttp(text);
    if (text.length > 2) this.trailers = parseFields(text);
    this.part = Part.Done;
  }
}

const latin1 = ({ buffer, byteOffset, length }: Uint8Array): string =>
  Buffer.from(buffer, byteOffset, length).toString("latin1");

const notHttp = (text: string): Error =>
  invalidArgument("What an app writes to its socket", "an HTTP response", text.slice(0, 60));

function checkedLength(value: string, earlier = value): string {
  if (LENGTH.test(value) && value === earlier) return value;
  throw invalidArgument("Content-Length", "one whole number", value);
}
