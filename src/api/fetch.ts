export interface FetchInit {
  /** Default GET. */
  method?: string;
  /** One whose value is `undefined` is left out. */
  headers?: Record<string, string | undefined> | Iterable<readonly [string, string]>;
  body?: string | Uint8Array;
  /** Milliseconds for the whole call, body included. Default 30,000. */
  timeout?: number;
  /** The largest response body to accept, in bytes. Default `limits.maxBufferedBody`. */
  limit?: number;
}

export interface FetchResult {
  status: number;
  headers: Headers;
  /** As it was sent: still compressed, if `headers` says so. */
  body: Uint8Array;
  /** The body, decompressed, and decoded by its byte-order mark or charset. */
  text(): string;
  /** Returns `text()` parsed as JSON. */
  json<T = unknown>(): T;
}
