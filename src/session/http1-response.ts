// Writes the head of an HTTP/1 response. The loop and the threads both use it, so their responses are the same.
import { isNamed, parseFields } from "./header-list.js";
import { type ResponseHead, statusHasBody } from "./response-head.js";

/** What a response's writer must know of its request and connection, as one integer. 0 is no framing. */
enum Framing {
  Valid = 1,
  KeepAlive = 2,
  HeadOnly = 4,
  /** The rest is the idle timeout in seconds. */
  TimeoutShift = 3,
}

const MAX_TIMEOUT_SECONDS = 2 ** 27;
const SAYS_CLOSE = /(?:^|,)\s*close\s*(?:,|$)/i;

export const CLOSE_LINE = "Connection: close\r\n";

export function framingOf(keepAlive: boolean, headOnly: boolean, keepAliveMs: number): number {
  const seconds = Math.min(Math.floor(keepAliveMs / 1000), MAX_TIMEOUT_SECONDS);
  const flags = Framing.Valid | (keepAlive ? Framing.KeepAlive : 0) | (headOnly ? Framing.HeadOnly : 0);
  return flags | (seconds << Framing.TimeoutShift);
}

export const sendsBody = (framing: number): boolean => (framing & Framing.HeadOnly) === 0;

// These lines are joined, not added, so that each is one flat string.
const statusLines: string[] = [];
let dateLine = "";
let dateSecond = 0;
let keepAliveLines = "";
let keepAliveSeconds = -1;

export function statusLine(status: number): string {
  statusLines[status] ??= ["HTTP/1.1", status, `${reasonOf(status)}\r\n`].join(" ");
  return statusLines[status];
}

/** A thread that only answers 200 is spared the memory of node:http. */
function reasonOf(status: number): string {
  return status === 200 ? "OK" : (process.getBuiltinModule("node:http").STATUS_CODES[status] ?? "Unknown");
}

/** By the clock and not a timer, since a busy thread runs no timers. */
function currentDateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== dateSecond) {
    dateSecond = second;
    dateLine = ["Date:", `${new Date(second * 1000).toUTCString()}\r\n`].join(" ");
  }
  return dateLine;
}

/** The last lines of a head, but for the blank one. */
export function connectionLines(framing: number): string {
  if ((framing & Framing.KeepAlive) === 0) return CLOSE_LINE;
  const seconds = framing >> Framing.TimeoutShift;
  if (seconds !== keepAliveSeconds) {
    keepAliveSeconds = seconds;
    keepAliveLines = ["Connection: keep-alive\r\nKeep-Alive: timeout=", seconds, "\r\n"].join("");
  }
  return keepAliveLines;
}

/** A response's status line and headers as text, and what they say about its framing. */
export class HeadText {
  text: string;
  declaredLength: string | undefined;
  /** The handler's own Connection header. It is not in `text`. */
  connection: string | undefined;
  announcesTrailers = false;
  private hasDate = false;

  /** @param omit a header to leave out. `ResponseHead` has checked every line. */
  constructor({ status, reason, lines }: ResponseHead, omit = "") {
    let text = reason === undefined ? statusLine(status) : `HTTP/1.1 ${status} ${reason}\r\n`;
    for (let i = 0; i < lines.length; i += 2) {
      const name = lines[i];
      const value = lines[i + 1];
      if (isNamed(name, omit) || isNamed(name, "keep-alive") || isNamed(name, "transfer-encoding")) continue;
      if (isNamed(name, "connection")) {
        this.connection = this.connection === undefined ? value : `${this.connection}, ${value}`;
        continue;
      }
      if (isNamed(name, "content-length")) this.declaredLength = value;
      else if (isNamed(name, "date")) this.hasDate = true;
      else if (isNamed(name, "trailer")) this.announcesTrailers = true;
      text += `${name}: ${value}\r\n`;
    }
    this.text = text;
  }

  get saysClose(): boolean {
    return this.connection !== undefined && SAYS_CLOSE.test(this.connection);
  }

  /** Empty if the handler has set its own. */
  get dateLine(): string {
    return this.hasDate ? "" : currentDateLine();
  }
}

/**
 * The head of a response whose whole body is at hand, for `Transport.sendFramed`. It ends with
 * `connectionLines` and a blank line. Returns nothing for a response that the loop must frame itself.
 */
export function frameWhole(head: ResponseHead, bodyBytes: number, framing: number): string | undefined {
  if (framing === 0 || head.status < 200 || !statusHasBody(head.status) || head.trailers) return undefined;
  const start = new HeadText(head);
  if (start.connection !== undefined || start.announcesTrailers) return undefined;
  let { text } = start;
  if (start.declaredLength === undefined) {
    // A handler that skips the body of a HEAD request has not said that GET's would be empty.
    if (bodyBytes > 0 || sendsBody(framing)) text += `Content-Length: ${bodyBytes}\r\n`;
  } else if (sendsBody(framing) && Number(start.declaredLength) !== bodyBytes) {
    return undefined;
  }
  return `${text}${start.dateLine}${connectionLines(framing)}\r\n`;
}

/** The headers in a text from `frameWhole`, without the two that are about the connection. */
export function framedLines(text: string): string[] {
  const end = text.lastIndexOf("\nConnection: ") + 1;
  return parseFields(`${text.slice(0, end)}\r\n`, text.indexOf("\n") + 1);
}
