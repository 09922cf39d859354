import type { Awaitable, ServerHook } from "./hooks.js";
import type { ThreadApi } from "./server-api.js";
import type { LoopApi, LoopSession, Session, ThreadSession } from "./session.js";

/** Nothing or 0 for success, or an HTTP status to send its error page. A negative number sends 500. */
export type HandlerResult = Awaitable<number | void>;

/** A handler that runs on the event loop, and so must not block. It ends its response with `end_resp()`. */
export interface LoopHandler<Config = unknown> {
  ts_hdlr_ctx?: undefined;
  /** Handles a request. */
  begin_process(session: LoopSession<Config>): HandlerResult;
  /**
   * Called when more of the request body can be read. No call follows the last byte, so check
   * `is_req_body_finished()` after reading.
   */
  on_read_req_body?(session: LoopSession<Config>): HandlerResult;
  /**
   * Called whenever the client can take more. Returns `LSI_RSP_MORE`, `LSI_RSP_DONE` (which ends the
   * response) or `LSI_RSP_ERROR`.
   */
  on_write_resp?(session: LoopSession<Config>): number;
  /** Called exactly once, however the request ends. */
  on_clean_up?(session: LoopSession<Config>): unknown;
  concurrency?: undefined;
  ts_enqueue_req?: undefined;
  ts_cancel_req?: undefined;
}

/** A handler whose `begin_process` runs in a pool thread, where it may block. Returning ends the response. */
export interface ThreadHandler<Config = unknown> {
  /** `LSI_HDLR_DEFAULT_POOL`, or the name of a pool in the configuration. */
  ts_hdlr_ctx: string;
  /**
   * How many of this handler's requests one thread holds at once: a whole number, or `Infinity`. Defaults to 1.
   * Above 1, `begin_process` should await and not block, and it starts once the request's body has arrived.
   */
  concurrency?: number;
  /** Handles a request, in a thread. */
  begin_process(session: ThreadSession<Config>): HandlerResult;
  /** On the loop, before queueing. Returns nothing, a pool's name to go there, or an HTTP status to refuse. */
  ts_enqueue_req?(session: LoopSession<Config>): string | number | void;
  /** On the loop, when a queued or running request is cancelled. */
  ts_cancel_req?(session: LoopSession<Config>): unknown;
  /** On the loop, exactly once, after the thread has let go of the request. */
  on_clean_up?(session: LoopSession<Config>): unknown;
  on_read_req_body?: undefined;
  on_write_resp?: undefined;
}

/** Turns a module's parameters in the configuration into the value that `get_config()` returns. */
export interface ConfigParser<Config> {
  /** The keys that the module takes. `level` is `LSI_CFG_*` bits; without it a key may stand anywhere. */
  config_keys: readonly { config_key: string; level?: number }[];
  /**
   * Called before `init_pf`, for each level that has parameters. Copy `initial_config`, the result of the
   * level above; do not change it. `name` is the listener's or virtual host's name, or the context's URI. A
   * throw stops the start.
   */
  parse_config(
    params: { key: string; val: string }[],
    initial_config: Config | undefined,
    level: number,
    name: string,
  ): Config;
  /** Called for each result when the server closes. */
  free_config?(config: Config): unknown;
}

/** A module file's default export. */
export interface Module<Config = unknown> {
  /** Defaults to the file's base name. A key in the configuration's `modules` overrides it. */
  name?: string;
  /** A description for the log and the console. */
  about?: string;
  /** Runs once per worker process, on the loop. `LSI_ERROR` or a throw disables the module. */
  init_pf?(api: LoopApi<Config>): Awaitable<number | void>;
  /** Runs once in each pool thread, before this module's first request there. */
  thread_init?(api: ThreadApi<Config>): Awaitable<number | void>;
  /**
   * Observes what this module's handler, hooks or events throw and do not catch, in the thread that threw it.
   * The error is logged and answered as usual. It is not called for a cancelled request or a bad body, and a
   * promise that it returns is not awaited. An error that reaches a pool thread's event loop, as from a timer,
   * goes to each module of that thread with no `session`.
   *
   * @example
   * on_error(error, session) {
   *   Sentry.captureException(error, { user: { id: session?.get_req_env("user") } });
   * }
   */
  on_error?(error: unknown, session: Session<Config> | undefined): unknown;
  reqhandler?: LoopHandler<Config> | ThreadHandler<Config>;
  serverhook?: readonly ServerHook<Config>[];
  /** Callbacks that `session.create_event` runs on the loop. */
  events?: Record<string, EventCallback<Config>>;
  config_parser?: ConfigParser<Config>;
}

// A method's parameters are bivariant, which lets a module declare the type of its own `arg`.
type EventCallback<Config> = { run(session: LoopSession<Config>, arg: unknown): unknown }["run"];

/**
 * Types a module. A module file exports the result as its default. Put `config_parser` first,
 * so that what it returns types `get_config()` in the rest.
 *
 * @example
 * export default defineModule({
 *   reqhandler: {
 *     ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
 *     begin_process(session) {
 *       session.append_resp_body("Hello from a thread\n");
 *     },
 *   },
 * });
 */
export function defineModule<Config = unknown>(
  module: Omit<Module<Config>, "reqhandler"> & { reqhandler: LoopHandler<Config> | ThreadHandler<Config> },
): Module<Config>;
// TypeScript tells the two kinds of handler apart only where `reqhandler` is not optional.
export function defineModule<Config = unknown>(module: Module<Config>): Module<Config>;
export function defineModule<Config>(module: Module<Config>): Module<Config> {
  return module;
}
