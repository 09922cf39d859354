import { fieldLines, findInText, joinedHeader, parseFields } from "./header-list.js";
import { pathOf, queryOf } from "./uri.js";

/** The two ends of a connection, as a trusted proxy may have corrected them. */
export interface Peer {
  ip: string;
  port: number;
  localIp: string;
  localPort: number;
  secure: boolean;
  forwardedHost?: string;
  tlsVersion?: string;
  tlsCipher?: string;
  /** The client's certificate, as Base64 of its DER form. Only a certificate that was verified. */
  clientCertificate?: string;
}

/** Where in the configuration a request is. */
export interface Place {
  readonly vhostName: string;
  readonly docRoot: string | undefined;
  readonly contextUri: string | undefined;
}

const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-[\da-f]{16}-[\da-f]{2}(?:-|$)/;

/**
 * A request line and its headers. The headers stay as the bytes that the client sent until somebody asks
 * for them, and cross to a thread in that form.
 */
export class RequestHead {
  /** Decoded and cleaned. Rewrites change it and `query`. */
  uri = "/";
  query: string | undefined;
  /** How much of `uri` names the handler, if `register_req_handler` said. */
  scriptLength: number | undefined;
  /** At least one of these two is set. */
  private wireForm: string | undefined;
  private list: readonly string[] | undefined;

  /** @param headers names and values, or a whole head that is known to be valid, in the form of `text`. */
  constructor(
    readonly method: string,
    /** As the client sent it. */
    readonly target: string,
    readonly httpVersion: string,
    headers: readonly string[] | string,
  ) {
    this.query = queryOf(target);
    if (typeof headers === "string") this.wireForm = headers;
    else this.list = headers;
  }

  /** Rebuilds a head from its `text`. */
  static fromText(text: string): RequestHead {
    const methodEnd = text.indexOf(" ");
    const versionStart = text.indexOf("\r", methodEnd) - "1.1".length;
    const target = text.slice(methodEnd + 1, versionStart - " HTTP/".length);
    return new RequestHead(
      text.slice(0, methodEnd),
      target,
      text.slice(versionStart, versionStart + 3),
      text,
    );
  }

  /** The head as HTTP/1 spells it, with its closing blank line. Each character stands for one byte. */
  get text(): string {
    this.wireForm ??= `${this.requestLine}\r\n${fieldLines(this.headers)}\r\n`;
    return this.wireForm;
  }

  get headers(): readonly string[] {
    this.list ??= parseFields(this.text, this.text.indexOf("\n") + 1);
    return this.list;
  }

  replaceHeaders(headers: readonly string[]): void {
    this.list = headers;
    this.wireForm = undefined;
  }

  header(lowerName: string): string | undefined {
    return this.list ? joinedHeader(this.list, lowerName) : findInText(this.text, lowerName);
  }

  parseQuery(): URLSearchParams {
    // The leading separator keeps URLSearchParams from dropping a first "?".
    return new URLSearchParams(`&${this.query ?? ""}`);
  }

  get originalPath(): string {
    return pathOf(this.target);
  }

  get requestLine(): string {
    return `${this.method} ${this.target} HTTP/${this.httpVersion}`;
  }

  get traceId(): string | undefined {
    return TRACEPARENT.exec(this.header("traceparent") ?? "")?.[1];
  }
}

/** A Host header's name: in lower case, without its port or a last dot. */
export function hostName(host: string | undefined): string {
  return (host ?? "").replace(/\.?(?::\d*)?$/, "").toLowerCase();
}
