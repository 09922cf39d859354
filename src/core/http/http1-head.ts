// What the headers of HTTP/1 mean for the connection, on the way in and on the way out.
import { STATUS_CODES } from "node:http";
import type { RequestHead } from "../../session/request-head.js";

const SPACE = 0x20;
const ASKS_TO_CONTINUE = /^100-continue$/i;
const SAYS_CLOSE = /(?:^|,)\s*close\s*(?:,|$)/i;

export class Framing {
  bodyLength: number | undefined = 0;
  awaitsContinue = false;
  /** The status for a request that must go no further, or 0. */
  refusal = 0;

  /** The parser has already refused lengths that are malformed or in conflict. */
  constructor({ method, httpVersion, headers }: RequestHead) {
    const isCurrent = httpVersion === "1.1";
    let hosts = 0;
    let isChunked = false;
    for (let i = 0; i < headers.length; i += 2) {
      const name = headers[i];
      // Early releases of Node 20 let "Name : value" through, which a proxy in front may have read otherwise.
      if (name.charCodeAt(name.length - 1) === SPACE) {
        this.refusal = 400;
      } else if (isNamed(name, "Host", "host")) {
        hosts++;
      } else if (isNamed(name, "Content-Length", "content-length")) {
        this.bodyLength = Number(headers[i + 1]);
      } else if (isNamed(name, "Transfer-Encoding", "transfer-encoding")) {
        isChunked = true;
      } else if (isCurrent && isNamed(name, "Expect", "expect")) {
        if (ASKS_TO_CONTINUE.test(headers[i + 1])) this.awaitsContinue = true;
        else this.refusal = 417;
      }
    }
    if (isChunked) this.bodyLength = undefined;
    // Of two hosts, a proxy in front may have taken the other.
    if (hosts > 1 || (isCurrent && hosts === 0)) this.refusal = 400;
    else if (!isCurrent && httpVersion !== "1.0") this.refusal = 400;
    else if (method === "CONNECT") this.refusal = 501;
  }
}

/** Most names are told apart by their length or first letter, with no new string. */
function isNamed(name: string, usual: string, lower: string): boolean {
  if (name.length !== lower.length || (name.charCodeAt(0) | 0x20) !== lower.charCodeAt(0)) return false;
  return name === usual || name.toLowerCase() === lower;
}

/** These lines are joined, not added, so that each is one flat string. */
const statusLines: string[] = [];

export function statusLine(status: number): string {
  statusLines[status] ??= ["HTTP/1.1", status, `${STATUS_CODES[status] ?? "Unknown"}\r\n`].join(" ");
  return statusLines[status];
}

let dateLine: string | undefined;

/** Reading the clock for each response would cost more than a timer each busy second. */
function currentDateLine(): string {
  if (dateLine === undefined) {
    const now = new Date();
    dateLine = ["Date:", `${now.toUTCString()}\r\n`].join(" ");
    setTimeout(() => (dateLine = undefined), 1000 - now.getMilliseconds()).unref();
  }
  return dateLine;
}

/** A response's head as text, but for the lines that frame it. `ResponseHead` has checked every line. */
export class HeadText {
  text: string;
  hasLength = false;
  saysClose = false;
  /** The handler's own Connection header, which stands unless the connection is to close. */
  connection: string | undefined;

  constructor(status: number, lines: readonly string[]) {
    let text = statusLine(status);
    let hasDate = false;
    for (let i = 0; i < lines.length; i += 2) {
      const name = lines[i];
      const value = lines[i + 1];
      if (isNamed(name, "Connection", "connection")) {
        this.connection = value;
        this.saysClose ||= SAYS_CLOSE.test(value);
        continue;
      }
      if (isNamed(name, "Keep-Alive", "keep-alive")) continue;
      this.hasLength ||= isNamed(name, "Content-Length", "content-length");
      hasDate ||= isNamed(name, "Date", "date");
      text += `${name}: ${value}\r\n`;
    }
    this.text = hasDate ? text : text + currentDateLine();
  }
}
