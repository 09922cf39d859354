import { joinedHeader } from "./header-list.js";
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
}

/** Where in the configuration a request is. */
export interface Place {
  readonly vhostName: string;
  readonly docRoot: string | undefined;
  readonly contextUri: string | undefined;
}

const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-[\da-f]{16}-[\da-f]{2}(?:-|$)/;

export class RequestHead {
  /** Decoded and cleaned. Rewrites change it and `query`. */
  uri = "/";
  query: string | undefined;
  /** How much of `uri` names the handler, if `register_req_handler` said. */
  scriptLength: number | undefined;

  constructor(
    readonly method: string,
    /** As the client sent it. */
    readonly target: string,
    readonly httpVersion: string,
    readonly headers: readonly string[],
  ) {
    this.query = queryOf(target);
  }

  header(lowerName: string): string | undefined {
    return joinedHeader(this.headers, lowerName);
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
