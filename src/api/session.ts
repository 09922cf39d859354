import type { Stats } from "node:fs";
import type { BodyBuffer, ReqArgs, ReqArgsOptions } from "./body.js";
import type { FetchInit, FetchResult } from "./fetch.js";
import type { Log } from "./log.js";
import type { Api, ThreadApi } from "./server-api.js";
import type { LoopSharedApi } from "./shared.js";

export interface SocketAddress {
  address: string;
  port: number;
}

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

export type FileStat = Pick<Stats, "size" | "mode" | "ino" | "mtimeMs" | "mtime" | "isFile" | "isDirectory">;

/** What a connection's hooks can do, and every request's too. */
export interface SessionBase<Config = unknown> {
  /** Lines are stamped with the module, the session's id and the thread's id. */
  readonly log: Log;
  /** The peer's address, or the one that a proxy in `trustProxy` forwarded. */
  get_client_ip(): string;
  get_local_sockaddr(): SocketAddress;
  /** What this module's `parse_config` made for the nearest level. */
  get_config(): Config | undefined;
  /** This module's value at an `LSI_DATA_*` level. A thread gets a structured clone. */
  get_module_data<T = unknown>(level: number): T | undefined;
  /** Stores a value at an `LSI_DATA_*` level, and releases the one it replaces. */
  set_module_data(level: number, value: unknown): number;
  /** Releases this module's value at a level now. */
  free_module_data(level: number): number;
  /**
   * Turns this module's hooks on or off for this session alone.
   * @example session.enable_hook(true, [LSI_HKPT_SEND_RESP_BODY]);
   */
  enable_hook(on: boolean, hookPoints: readonly number[]): number;
  /** The `LSI_FLAG_*` bits of the hooks that are on at a point, or-ed together; 0 if there are none. */
  get_hook_flag(hookPoint: number): number;
  is_suspended(): boolean;
  /** Goes on after `LSI_SUSPEND`, with the next hook. A negative code denies. */
  resume(code?: number): number;
}

/** The session that L4 hooks get: one connection. */
export interface L4Session<Config = unknown> extends SessionBase<Config> {
  readonly api: LoopApi<Config>;
}

/** One request and its response, as both the loop and a thread see it. */
export interface Session<Config = unknown> extends SessionBase<Config> {
  get_req_method(): string;
  /** The decoded and cleaned path, after any rewrite: `/c/d` for `/a%20b/../c//d?x=1`. */
  get_req_uri(): string;
  /** The path as the client sent it, without the query. */
  get_req_org_uri(): string;
  /** The text after `?`, undecoded. */
  get_req_query_string(): string | undefined;
  /** By name, in any case. Repeated lines are joined as a list. */
  get_req_header(name: string): string | undefined;
  get_req_headers(): [name: string, value: string][];
  /** The request line and the header lines, each ending in CRLF. */
  get_req_raw_headers(): string;
  /** The Cookie header. */
  get_req_cookies(): string | undefined;
  get_req_cookie_count(): number;
  get_cookie_value(name: string): string | undefined;
  /** The virtual host's name. */
  get_req_vhost(): string;
  get_mapped_context_uri(): string | undefined;
  /** A server variable, by its `LSI_VAR_*` number. */
  get_req_var_by_id(id: number): string | undefined;
  get_req_env(name: string): string | undefined;
  /** Sets a variable that all modules see for this request, and calls its `register_env_handler`s. */
  set_req_env(name: string, value: string | undefined): void;

  /** The body's declared length; `undefined` if it is chunked. */
  get_req_content_length(): number | undefined;
  /**
   * Copies body bytes into `buf` and gives their count. A thread blocks until `buf` is full or the body
   * ends, and gets 0 only at a clean end. The loop gets what is there now.
   * @example for (let n; (n = session.read_req_body(buf)) > 0; ) hash.update(buf.subarray(0, n));
   */
  read_req_body(buf: Uint8Array): number;
  /** Whether the whole body has arrived and been read. */
  is_req_body_finished(): boolean;
  /** Holds the handler, or its `on_read_req_body`, until the whole body is in its buffer. A thread blocks. */
  set_req_wait_full_body(): void;
  /** The body, less what was read before it was first buffered. A thread blocks until all of it is there. */
  get_req_body_buf(): BodyBuffer;
  /** The descriptor of `get_req_body_buf()`. */
  get_req_body_file_fd(): number;

  set_status_code(code: number): void;
  get_status_code(): number;
  /**
   * Gives `LSI_ERROR` once the head is sent.
   * @example session.set_resp_header("Vary", "Cookie", LSI_HEADEROP_MERGE);
   */
  set_resp_header(name: string, value: string | number, op?: number): number;
  /** Sets headers from `Name: value` lines. */
  set_resp_header2(lines: string, op?: number): number;
  /** Repeated lines are joined as a list; `get_resp_headers` keeps them apart. */
  get_resp_header(name: string): string | undefined;
  get_resp_headers(): [name: string, value: string][];
  get_resp_headers_count(): number;
  remove_resp_header(name: string): number;
  /** @example session.set_resp_cookies("sid", id, { path: "/", http_only: true }); */
  set_resp_cookies(name: string, value: string, options?: CookieOptions): number;
  set_resp_content_length(length: number): number;
  send_resp_headers(): number;
  is_resp_headers_sent(): boolean;

  /** Gives the byte count. Text goes as UTF-8. A thread blocks while the client is too far behind. */
  append_resp_body(data: string | Uint8Array): number;
  append_resp_bodyv(list: readonly (string | Uint8Array)[]): number;
  /** Whether the client is keeping up, so that more may be appended without piling up. */
  is_resp_buffer_available(): boolean;
  /** Appends a file, or part of one: with no `size`, or -1, up to its end. Returns `LSI_ERROR` if it cannot be read or is too short. */
  send_file(path: string, start?: number, size?: number): number;
  /** The same for an open file. The caller may close `fd` as soon as this returns. */
  send_file2(fd: number, start?: number, size?: number): number;
  /** Sends the head and all that was appended. */
  flush(): number;
  end_resp(): number;
  /** Sends nothing until the response has ended, so that RCVD_RESP_BODY hooks can see and change all of it. */
  set_resp_wait_full_body(): void;
  /** Whether the client has gone or a deadline has passed. Cheap enough for an inner loop. */
  is_resp_handler_aborted(): boolean;

  /**
   * Rewrites or redirects.
   * @example session.set_uri_qs(LSI_URL_REDIRECT_302 | LSI_URL_QS_DELETE, "/login");
   */
  set_uri_qs(action: number, uri?: string, qs?: string): number;
  is_req_handler_registered(): boolean;
  get_req_handler_type(): "module" | "static" | undefined;
  /** Where the request's URI lies under `docRoot`, whether or not a file is there. */
  get_req_file_path(): string | undefined;
  get_uri_file_path(uri: string): string | undefined;
  get_file_stat(path: string): FileStat | undefined;
  get_mime_type_by_suffix(suffix: string): string | undefined;
  /** Sets the Content-Type that a static file is served with. */
  set_force_mime_type(type: string): void;

  /** Chooses the file that `LSI_DATA_FILE` refers to. Gives `LSI_ERROR` if there is no such file. */
  init_file_type_mdata(path: string): number;
  /** Has the loop run this module's `events[name](session, arg)`, in order. Gives an id for `cancel_event`. */
  create_event(name: string, arg?: unknown): number;
  /** Gives `LSI_ERROR` if the event has already run. */
  cancel_event(id: number): number;
  set_access_log(on: boolean): void;
  is_access_log_on(): boolean;
}

/** The session of hooks, events and handlers that run on the event loop. Nothing here blocks. */
export interface LoopSession<Config = unknown> extends Session<Config> {
  readonly api: LoopApi<Config>;
  /** Replaces the request body, once all of it has arrived. */
  set_req_body_buf(buf: BodyBuffer): number;
  /** Reads the whole body, and gives the query, the form fields and the uploaded files. */
  parse_req_args(options?: ReqArgsOptions): Promise<ReqArgs>;
  /** Turns the calls to `on_write_resp` on or off. */
  set_handler_write_state(on: boolean): void;
  /** The part of the response body that is past RECV_RESP_BODY and not yet sent. */
  get_resp_body_buf(): BodyBuffer;
  /** Makes this module the request's handler. The first caller wins; later ones get `LSI_ERROR`. */
  register_req_handler(scriptLen?: number): number;
}

/**
 * The session of a handler with `ts_hdlr_ctx`. Once the client has gone or a deadline has passed, its
 * blocking and writing calls throw `HEDDLE_SESSION_ABORTED`.
 */
export interface ThreadSession<Config = unknown> extends Session<Config> {
  readonly api: ThreadApi<Config>;
  /** Reads the whole body, and gives the query, the form fields and the uploaded files. */
  parse_req_args(options?: ReqArgsOptions): ReqArgs;
  /**
   * Yields the body in pieces as they arrive. Each piece is the caller's to keep.
   * @example for (const chunk of session.req_body_chunks()) session.append_resp_body(chunk);
   */
  req_body_chunks(): IterableIterator<Uint8Array>;
  /** The rest of the body. Past `limit` (default `limits.maxBufferedBody`) it throws, which gives 413. */
  read_req_bytes(limit?: number): Uint8Array;
  /** The same as text: by its byte-order mark, else its declared charset, else UTF-8. */
  read_req_text(limit?: number): string;
  /** The same as JSON. If it does not parse this throws, which gives 400. */
  read_req_json<T = unknown>(limit?: number): T;
  sleep(ms: number): void;
  /** Restarts the request's run deadline at `ms` from now. `Infinity` lifts it. */
  set_timeout(ms: number): void;
  /**
   * An outbound HTTP call that blocks until its whole response is there. It follows no redirects.
   * @example const rates = session.fetch("http://127.0.0.1:9000/rates").json();
   */
  fetch(url: string | URL, init?: FetchInit): FetchResult;
}

export interface EnvParam<Config = unknown> {
  readonly api: LoopApi<Config>;
  readonly session: LoopSession<Config>;
  /** The variable's new value. */
  readonly ptr1: string;
  readonly len1: number;
}

export interface LoopApi<Config = unknown> extends Api<Config>, LoopSharedApi {
  /**
   * Names the function that releases this module's data at an `LSI_DATA_*` level, once for each value.
   * @example api.init_module_data((upload: Upload) => upload.close(), LSI_DATA_HTTP);
   */
  init_module_data<T = unknown>(release: ((data: T) => unknown) | undefined, level: number): number;
  /** Calls `cb` whenever any module sets the request variable `name`. */
  register_env_handler(name: string, cb: (param: EnvParam<Config>) => unknown): number;
  /** Gives an id for `remove_timer`. Timers stop when the server closes. */
  set_timer(ms: number, repeat: boolean, cb: () => unknown): number;
  remove_timer(id: number): number;
}
