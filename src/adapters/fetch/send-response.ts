import { setImmediate as nextTurn } from "node:timers/promises";
import { checkTextOrBytes, invalidArgument } from "../../api/arguments.js";
import { findHeader, joinedHeader } from "../../session/header-list.js";
import { AUTO_FLUSH_BYTES } from "../../session/response-head.js";
import { withoutHeaders, withPresets } from "../common/response-lines.js";
import { canBeEncoded, wasDecoded } from "./content-encoding.js";
import type { FetchExchange } from "./exchange.js";
import { SimpleResponse } from "./simple-response.js";

const NOT_HEADER_TEXT = /[^\t\x20-\x7e\x80-\xff]/;
const LENGTH = /^\d{1,15}$/;
/** A stream that never waits would keep the thread from its other requests. */
const PIECES_PER_TURN = 32;
const MAX_BYTES_PER_CHARACTER = 3;

type Reader = ReadableStreamDefaultReader<Uint8Array>;
type Piece = string | Uint8Array;

/** Sends what a Fetch app has returned. Returns a promise if its body is a stream. */
export function sendResponse(response: Response, exchange: FetchExchange): Promise<void> | undefined {
  if (SimpleResponse.isIntact(response)) {
    const lines = SimpleResponse.linesOf(response) ?? linesOf(response);
    return void sendWhole(exchange, response.status, lines, SimpleResponse.bodyOf(response));
  }
  if (typeof response?.status !== "number" || !response.headers || response.status < 200)
    throw invalidArgument("What a Fetch application returns", "a Response", response);
  let lines = linesOf(response);
  // These described the connection that the response came by.
  if (response.url) lines = withoutHeaders(lines, "connection", "keep-alive");
  const coding = joinedHeader(lines, "content-encoding");
  if (coding && wasDecoded(response, coding)) lines = withoutEncoding(lines);
  if (response.body) return sendStream(exchange, response, lines, response.body.getReader());
  return void sendWhole(exchange, response.status, lines, undefined, response.statusText);
}

function linesOf({ headers }: Response): string[] {
  const lines: string[] = [];
  for (const [name, value] of headers) {
    if (NOT_HEADER_TEXT.test(value))
      throw invalidArgument(`The value of ${name}`, "Latin-1 text with no control character", value);
    lines.push(name, value);
  }
  return lines;
}

/** `fetch` decodes a reason phrase as UTF-8. Cut down to bytes again, such text can hold a line break. */
const reasonOf = (text: string): string | undefined =>
  text && !NOT_HEADER_TEXT.test(text) ? text : undefined;

const withoutEncoding = (lines: string[]): string[] =>
  withoutHeaders(lines, "content-encoding", "content-length");

/** The head to send for a body that starts with `first`. */
function finalLines(exchange: FetchExchange, lines: string[], first: Piece | undefined, isWhole: boolean) {
  const coding = first?.length ? joinedHeader(lines, "content-encoding") : undefined;
  const kept = first && coding && !canBeEncoded(coding, first, isWhole) ? withoutEncoding(lines) : lines;
  const length = joinedHeader(kept, "content-length");
  if (length !== undefined && !LENGTH.test(length))
    throw invalidArgument("Content-Length", "a whole number", length);
  return withPresets(exchange.channel.responseHeaders, kept);
}

function sendWhole(
  exchange: FetchExchange,
  status: number,
  given: string[],
  body?: Piece,
  reason = "",
): void {
  const { channel } = exchange;
  exchange.throwIfAborted();
  let lines = finalLines(exchange, given, body, true);
  if (body !== undefined && findHeader(lines, "content-length") >= 0)
    lines = withoutHeaders(lines, "content-length");
  // The engine measures only what it has gathered before it must send the head.
  if (body !== undefined && body.length * MAX_BYTES_PER_CHARACTER >= AUTO_FLUSH_BYTES)
    lines.push("content-length", `${Buffer.byteLength(body)}`);
  channel.setHead(status, lines, reasonOf(reason));
  channel.end(body);
  exchange.end();
}

/**
 * A body that is one ready piece goes with its length. Any other is flushed piece by piece. A stream may stay
 * open for hours, so the part that lasts is apart from the start, and holds on to none of it.
 */
function sendStream(
  exchange: FetchExchange,
  response: Response,
  lines: string[],
  reader: Reader,
): Promise<void> {
  exchange.reader = reader;
  return pump(exchange, reader, startStream(exchange, response, lines, reader));
}

/** Sends the head, and returns the read that is under way, unless that was the whole response. */
async function startStream(
  exchange: FetchExchange,
  { status, statusText }: Response,
  lines: string[],
  reader: Reader,
): Promise<{ next: ReturnType<Reader["read"]> } | undefined> {
  const { channel } = exchange;
  exchange.throwIfAborted();
  let next = reader.read();
  const turn = nextTurn(undefined);
  const isHead = channel.request.method === "HEAD";
  // Only the first bytes tell whether Content-Encoding is true.
  const mustSee = !isHead && findHeader(lines, "content-encoding") >= 0;
  const first = await (mustSee ? next : Promise.race([next, turn]));
  if (first && !first.done) {
    checkTextOrBytes("A piece of a Response's body", first.value);
    next = reader.read();
  }
  if (first && (await Promise.race([next, turn]))?.done)
    return void sendWhole(exchange, status, lines, first.value, statusText);

  channel.setHead(status, finalLines(exchange, lines, first?.value, false), reasonOf(statusText));
  exchange.write(first?.value ?? "");
  return isHead ? void channel.end() : { next };
}

async function pump(
  exchange: FetchExchange,
  reader: Reader,
  start: ReturnType<typeof startStream>,
): Promise<void> {
  try {
    let next = (await start)?.next;
    for (let count = 1; next; count++) {
      const { done, value } = await next;
      exchange.throwIfAborted();
      if (done) return exchange.channel.end();
      checkTextOrBytes("A piece of a Response's body", value);
      if (!exchange.write(value)) await exchange.drained();
      else if (count % PIECES_PER_TURN === 0) await nextTurn();
      next = reader.read();
    }
  } finally {
    exchange.end();
    reader.cancel().catch(() => {});
  }
}
