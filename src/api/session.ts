import type { X509Certificate } from "node:crypto";
import type { Stats } from "node:fs";
import type { Duplex } from "node:stream";
import type { BodyBuffer, ReqArgs, ReqArgsOptions } from "./body.js";
import type { FetchInit, FetchResult } from "./fetch.js";
import type { Log } from "./log.js";
import type { Api, ThreadApi } from "./server-api.js";
import type { LoopSharedApi } from "./shared.js";

/** One end of a connection. */
export interface SocketAddress {
  address: string;
  port: number;
}

/** The attributes of a `Set-Cookie` header. */
export interface CookieOptions {
  path?: string;
  domain?: string;
  expires?: Date;
  /** In seconds. */
  max_age?: number;
  secure?: boolean;
  http_only?: boolean;
  same_site?: "strict" | "lax" | "none";
}

/** The part of `fs.Stats` that `get_file_stat` returns. */
export type FileStat = Pick<Stats, "size" | "mode" | "ino" | "mtimeMs" | "mtime" | "isFile" | "isDirectory">;

/** The calls that a connection's session and a request's session share. */
export interface SessionBase<Config = unknown> {
  /** A logger whose lines name the module, the session and the thread. */
  readonly log: Log;
  /** Returns the peer's address, or for a request the one that a proxy in `trustProxy` forwarded. */
  get_client_ip(): string;
  /**
   * Returns the connection's client certificate, if it has one that the listener's `tls.ca` has signed.
   * @example if (session.get_client_certificate()?.subject !== "CN=billing") return 403;
   */
  get_client_certificate(): X509Certificate | undefined;
  /** Returns the address and port that the client connected to. */
  get_local_sockaddr(): SocketAddress;
  /** Returns what this module's `parse_config` made for the nearest level. A thread gets a copy. */
  get_config(): Config | undefined;
  /** Returns this module's value at an `LSI_DATA_*` level. A thread gets a structured clone. */
  get_module_data<T = unknown>(level: number): T | undefined;
  /** Stores a value at an `LSI_DATA_*` level, and releases the one it replaces. */
  set_module_data(level: number, value: unknown): number;
  /** Releases this module's value at a level now. */
  free_module_data(level: number): number;
  /**
   * Turns this module's hooks on or off for this request (HTTP hooks) or connection (L4 hooks).
   * @example session.enable_hook(true, [LSI_HKPT_SEND_RESP_BODY]);
   */
  enable_hook(on: boolean, hookPoints: readonly number[]): number;
  /** Returns the `LSI_FLAG_*` bits of all hooks that are on at a point, or 0 if there are none. */
  get_hook_flag(hookPoint: number): number;
  /** Returns whether a hook is holding the session. */
  is_suspended(): boolean;
  /** Continues with the next hook after this module's `LSI_SUSPEND`. A negative code denies. */
  resume(code?: number): number;
}

/** The session that L4 hooks receive: one connection. */
export interface L4Session<Config = unknown> extends SessionBase<Config> {
  readonly api: LoopApi<Config>;
}

/** One request and its response. These calls work on the event loop and in threads. */
export interface Session<Config = unknown> extends SessionBase<Config> {
  // Request
  /** Returns the method, such as `"GET"`. */
  get_req_method(): string;
  /** Returns the decoded and normalised path, after any rewrite: `/c/d` for `/a%20b/../c//d?x=1`. */
  get_req_uri(): string;
  /** Returns the path as the client sent it, without the query. */
  get_req_org_uri(): string;
  /** Returns the text after `?`, undecoded. */
  get_req_query_string(): string | undefined;
  /** Returns a header's value. Repeated lines are joined. */
  get_req_header(name: string): string | undefined;
  /** Returns every header line. */
  get_req_headers(): [name: string, value: string][];
  /** Returns the request line and the header lines, each ending in CRLF. */
  get_req_raw_headers(): string;
  /** Returns the `Cookie` header. */
  get_req_cookies(): string | undefined;
  /** Returns the number of cookies. */
  get_req_cookie_count(): number;
  /** Returns one cookie's value. */
  get_cookie_value(name: string): string | undefined;
  /** Returns the virtual host's name. */
  get_req_vhost(): string;
  /** Returns the URI of the context that matched. */
  get_mapped_context_uri(): string | undefined;
  /** Returns a server variable by its `LSI_VAR_*` constant. */
  get_req_var_by_id(id: number): string | undefined;
  /** Returns a variable that was set with `set_req_env`. */
  get_req_env(name: string): string | undefined;
  /** Sets a variable that all modules see for this request. `undefined` removes it. */
  set_req_env(name: string, value: string | undefined): void;

  // Request body
  /** Returns the declared length, or `undefined` if the body is chunked or a filter transforms it. */
  get_req_content_length(): number | undefined;
  /**
   * Copies body bytes into `buf` and returns their count. A thread blocks until `buf` is full or the body
   * ends, and gets 0 only at a clean end. The loop gets what has arrived.
   * @example for (let n; (n = session.read_req_body(buf)) > 0; ) hash.update(buf.subarray(0, n));
   */
  read_req_body(buf: Uint8Array): number;
  /** Returns whether the whole body has arrived and been read. */
  is_req_body_finished(): boolean;
  /** Holds the handler, or its `on_read_req_body`, until the whole body is in its buffer. A thread blocks. */
  set_req_wait_full_body(): void;
  /**
   * Returns the body, without what was read before it was first buffered. A thread blocks until all of it
   * has arrived.
   */
  get_req_body_buf(): BodyBuffer;
  /** Returns the file descriptor of `get_req_body_buf()`. */
  get_req_body_file_fd(): number;
  /** Returns a trailer's value, once the body has ended. Trailers are never mixed with the headers. */
  get_req_trailer(name: string): string | undefined;
  /** Returns every trailer line, once the body has ended. */
  get_req_trailers(): [name: string, value: string][];

  // Response head
  /**
   * Sets the status, from 200 to 599. Like all of these setters, it changes nothing once the head is sent.
   */
  set_status_code(code: number): void;
  /** Returns the status. */
  get_status_code(): number;
  /**
   * Sets a header. `op` is an `LSI_HEADEROP_*` constant.
   * @example session.set_resp_header("Vary", "Cookie", LSI_HEADEROP_MERGE);
   */
  set_resp_header(name: string, value: string | number, op?: number): number;
  /** Sets headers from `Name: value` lines. */
  set_resp_header2(lines: string, op?: number): number;
  /** Returns a header's value. Repeated lines are joined. */
  get_resp_header(name: string): string | undefined;
  /** Returns every header line. */
  get_resp_headers(): [name: string, value: string][];
  /** Returns the number of header lines. */
  get_resp_headers_count(): number;
  /** Removes every line of a header. */
  remove_resp_header(name: string): number;
  /**
   * Adds a `Set-Cookie` header.
   * @example session.set_resp_cookies("sid", id, { path: "/", http_only: true });
   */
  set_resp_cookies(name: string, value: string, options?: CookieOptions): number;
  /** Declares the body's length. Bytes past it are dropped, and a shorter body closes the connection. */
  set_resp_content_length(length: number): number;
  /** The same as `flush()`. */
  send_resp_headers(): number;
  /** Returns whether it is too late to change the head. */
  is_resp_headers_sent(): boolean;
  /**
   * Sends `103 Early Hints` at once. Fails after the head, and for an HTTP/1.0 client.
   * @example session.send_early_hints({ Link: "</app.css>; rel=preload; as=style" });
   */
  send_early_hints(headers: Record<string, string | readonly string[]>): number;
  /**
   * Adds a trailer, which follows the body. Fails for an HTTP/1.0 client, and over HTTP/1.1 if the head has
   * gone with a Content-Length.
   * @example session.set_resp_trailer("Server-Timing", "db;dur=12");
   */
  set_resp_trailer(name: string, value: string | number): number;

  // Response body
  /**
   * Appends bytes, or text as UTF-8, and returns the byte count. A thread blocks while the client is too
   * far behind. Only the handler's module writes the body, or a hook before a handler has started.
   */
  append_resp_body(data: string | Uint8Array): number;
  /** Appends several pieces, and returns the byte count. */
  append_resp_bodyv(list: readonly (string | Uint8Array)[]): number;
  /** Returns whether the client is keeping up. On the loop, stop appending when it is not. */
  is_resp_buffer_available(): boolean;
  /**
   * Appends a file or a part of it, in order with other data. Fails if the file cannot be read or is too
   * short.
   */
  send_file(path: string, start?: number, size?: number): number;
  /** The same for an open file. You can close `fd` as soon as this returns. */
  send_file2(fd: number, start?: number, size?: number): number;
  /** Sends the head and everything appended so far. */
  flush(): number;
  /** Ends the response. */
  end_resp(): number;
  /** Sends nothing until the response has ended, so that RCVD_RESP_BODY hooks can see and change all of it. */
  set_resp_wait_full_body(): void;
  /** Returns whether the client has gone or a deadline has passed. It is cheap enough for an inner loop. */
  is_resp_handler_aborted(): boolean;

  // Routing and files
  /**
   * Rewrites or redirects the request. `action` combines `LSI_URL_*` constants.
   * @example session.set_uri_qs(LSI_URL_REDIRECT_302 | LSI_URL_QS_DELETE, "/login");
   */
  set_uri_qs(action: number, uri?: string, qs?: string): number;
  /** Returns whether a module handles the request. */
  is_req_handler_registered(): boolean;
  /** Returns the kind of handler, or `undefined` before one is chosen. */
  get_req_handler_type(): "module" | "static" | undefined;
  /**
   * Returns where the request's URI lies under `docRoot`. It does not check for the file, links or hidden
   * names.
   */
  get_req_file_path(): string | undefined;
  /** The same for any URI. */
  get_uri_file_path(uri: string): string | undefined;
  /** Returns a file's size, mode and time, or `undefined` if there is no such file. */
  get_file_stat(path: string): FileStat | undefined;
  /** Returns the MIME type of a file extension. */
  get_mime_type_by_suffix(suffix: string): string | undefined;
  /** Sets the Content-Type that a static file is served with. */
  set_force_mime_type(type: string): void;

  // Data, events and the access log
  /** Chooses the file that `LSI_DATA_FILE` refers to. Fails if there is no such file. */
  init_file_type_mdata(path: string): number;
  /**
   * Runs this module's `events[name](session, arg)` on the loop, in order. Returns an id for
   * `cancel_event`.
   */
  create_event(name: string, arg?: unknown): number;
  /** Cancels an event. Fails if it has already run. */
  cancel_event(id: number): number;
  /** Turns this request's access log line on or off. The default is `log.access`. */
  set_access_log(on: boolean): void;
  /** Returns whether this request gets an access log line. */
  is_access_log_on(): boolean;
}

/**
 * The session of hooks, events and handlers that run on the event loop. Nothing here blocks, and writing to
 * a cancelled request returns `LSI_ERROR`.
 */
export interface LoopSession<Config = unknown> extends Session<Config> {
  readonly api: LoopApi<Config>;
  /** Replaces the request body, once all of it has arrived. */
  set_req_body_buf(buf: BodyBuffer): number;
  /**
   * Reads a urlencoded or multipart body, and returns the query, fields and files. Call it after HTTP_AUTH
   * and before any other read.
   */
  parse_req_args(options?: ReqArgsOptions): Promise<ReqArgs>;
  /** Turns the calls to `on_write_resp` on or off. */
  set_handler_write_state(on: boolean): void;
  /**
   * Returns the handler its connection in place of a response. Returns `undefined` for HTTP/2 and mounts, once
   * anything has been appended, and while the body or other requests of a pipeline are under way. The request
   * ends when the stream closes.
   * @example const socket = session.handoff_fd(); socket?.pipe(socket);
   */
  handoff_fd(): Duplex | undefined;
  /**
   * Returns the part of the response body that is not yet sent, in RCVD_RESP_BODY and SEND_RESP_HEADER
   * hooks.
   */
  get_resp_body_buf(): BodyBuffer;
  /**
   * Makes this module the request's handler, up to URI_MAP; the first caller wins. The URI past `scriptLen`
   * characters is PATH_INFO.
   */
  register_req_handler(scriptLen?: number): number;
}

/**
 * The session of a handler with `ts_hdlr_ctx`. Once the client has gone or a deadline has passed, its
 * blocking and writing calls throw `HEDDLE_SESSION_ABORTED`.
 */
export interface ThreadSession<Config = unknown> extends Session<Config> {
  readonly api: ThreadApi<Config>;
  /**
   * Reads a urlencoded or multipart body, and returns the query, fields and files. Call it before any other
   * read.
   */
  parse_req_args(options?: ReqArgsOptions): ReqArgs;
  /**
   * Yields the body in pieces as they arrive. Each piece is the caller's to keep.
   * @example for (const chunk of session.req_body_chunks()) session.append_resp_body(chunk);
   */
  req_body_chunks(): IterableIterator<Uint8Array>;
  /**
   * Returns the rest of the body. Past `limit` (default `limits.maxBufferedBody`) it throws, and the client
   * gets 413.
   */
  read_req_bytes(limit?: number): Uint8Array;
  /** The same as text, decoded by its byte-order mark, or else its declared charset, or else as UTF-8. */
  read_req_text(limit?: number): string;
  /** The same as JSON. If it does not parse, this throws and the client gets 400. */
  read_req_json<T = unknown>(limit?: number): T;
  /**
   * Resolves once the client is ready for more. With `concurrency` above 1, appends do not wait for the client, so
   * await this between the pieces of a long response. Rejects if the request is cancelled.
   *
   * @example
   * for await (const row of rows) {
   *   session.append_resp_body(`${JSON.stringify(row)}\n`);
   *   await session.drain();
   * }
   */
  drain(): Promise<void>;
  /** Blocks for `ms`, or until the request is cancelled. Throws if the handler's `concurrency` is above 1. */
  sleep(ms: number): void;
  /** Restarts the request's run deadline at `ms` from now. `Infinity` lifts it. */
  set_timeout(ms: number): void;
  /**
   * Makes an HTTP request and blocks until its whole response has arrived. It does not follow redirects.
   * @example const rates = session.fetch("http://127.0.0.1:9000/rates").json();
   */
  fetch(url: string | URL, init?: FetchInit): FetchResult;
}

/** What a callback of `register_env_handler` receives. */
export interface EnvParam<Config = unknown> {
  readonly api: LoopApi<Config>;
  readonly session: LoopSession<Config>;
  /** The variable's new value. */
  readonly ptr1: string;
  readonly len1: number;
}

/** The api on the event loop. */
export interface LoopApi<Config = unknown> extends Api<Config>, LoopSharedApi {
  /**
   * Names the function that releases this module's data at an `LSI_DATA_*` level, once for each value.
   * @example api.init_module_data((upload: Upload) => upload.close(), LSI_DATA_HTTP);
   */
  init_module_data<T = unknown>(release: ((data: T) => unknown) | undefined, level: number): number;
  /** Calls `cb` whenever any module sets the request variable `name`. */
  register_env_handler(name: string, cb: (param: EnvParam<Config>) => unknown): number;
  /** Starts a timer, and returns its id. Timers stop when the server closes. */
  set_timer(ms: number, repeat: boolean, cb: () => unknown): number;
  /** Stops a timer. */
  remove_timer(id: number): number;
}
