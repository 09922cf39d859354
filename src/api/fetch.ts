export interface FetchInit {
  method?: string;
  headers?: Record<string, string> | Iterable<readonly [string, string]>;
  body?: string | Uint8Array;
  /** Milliseconds for the whole call, body included. Default 30,000. */
  timeout?: number;
  /** The largest response body to accept, in bytes. Default `limits.maxBufferedBody`. */
  limit?: number;
}

export interface FetchResult {
  status: number;
  headers: Headers;
  body: Uint8Array;
  text(): string;
  json<T = unknown>(): T;
}
