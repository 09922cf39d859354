import type * as lsi from "./constants.js";
import type { L4Session, LoopApi, LoopSession } from "./session.js";

export type Awaitable<T> = T | PromiseLike<T>;

/** Nothing, `LSI_OK`, `LSI_ERROR`, `LSI_DENY` or `LSI_SUSPEND`. A promise suspends until it settles. */
export type HookResult = Awaitable<number | void>;

/** What a hook receives. `session` is an `L4Session` at L4 points, and `undefined` at a process's. */
export interface HookParam<Config = unknown, Session = LoopSession<Config>> {
  readonly api: LoopApi<Config>;
  readonly session: Session;
  /** `LSI_CBFI_*` bits. */
  readonly flag_in: number;
}

/**
 * What a filter receives. An output filter takes its input from `ptr1`, writes on, and returns how many
 * input bytes it consumed. An input filter reads, puts its output in `ptr1`, and returns how many bytes it
 * put there.
 */
export interface FilterParam<Config = unknown, Session = LoopSession<Config>>
  extends HookParam<Config, Session> {
  /** Valid only during this call. */
  readonly ptr1: Uint8Array;
  readonly len1: number;
  /** Set `LSI_CBFO_BUFFERED` here while the filter holds data. */
  flag_out: number;
  /**
   * Reads from the previous filter, and returns the count: 0 if nothing has arrived, or at the end
   * (`flag_in` then has EOF).
   */
  stream_read_next(buf: Uint8Array): number;
  /** Writes to the next filter, and returns how many bytes it took, which can be fewer than offered, or 0. */
  stream_write_next(bytes: string | Uint8Array): number;
  /** The same for several pieces. */
  stream_writev_next(list: readonly (string | Uint8Array)[]): number;
}

/** The fields of a hook. */
interface HookAt<Point, Callback> {
  index: Point;
  cb: Callback;
  /** Default `LSI_HOOK_NORMAL`. Ties go by the order of `modules` in the configuration. */
  priority?: number;
  /** `LSI_FLAG_*` bits. Default `LSI_FLAG_ENABLED`. */
  flag?: number;
}

type L4EventPoint = typeof lsi.LSI_HKPT_L4_BEGINSESSION | typeof lsi.LSI_HKPT_L4_ENDSESSION;
type L4FilterPoint = typeof lsi.LSI_HKPT_L4_RECVING | typeof lsi.LSI_HKPT_L4_SENDING;
type HttpFilterPoint =
  typeof lsi.LSI_HKPT_RECV_REQ_BODY | typeof lsi.LSI_HKPT_RECV_RESP_BODY | typeof lsi.LSI_HKPT_SEND_RESP_BODY;
type HttpEventPoint =
  | typeof lsi.LSI_HKPT_HTTP_BEGIN
  | typeof lsi.LSI_HKPT_RECV_REQ_HEADER
  | typeof lsi.LSI_HKPT_URI_MAP
  | typeof lsi.LSI_HKPT_HTTP_AUTH
  | typeof lsi.LSI_HKPT_RCVD_REQ_BODY
  | typeof lsi.LSI_HKPT_RECV_RESP_HEADER
  | typeof lsi.LSI_HKPT_RCVD_RESP_BODY
  | typeof lsi.LSI_HKPT_HANDLER_RESTART
  | typeof lsi.LSI_HKPT_SEND_RESP_HEADER
  | typeof lsi.LSI_HKPT_HTTP_END;
type LifecyclePoint =
  | typeof lsi.LSI_HKPT_MAIN_INITED
  | typeof lsi.LSI_HKPT_MAIN_PREFORK
  | typeof lsi.LSI_HKPT_MAIN_POSTFORK
  | typeof lsi.LSI_HKPT_WORKER_INIT
  | typeof lsi.LSI_HKPT_WORKER_ATEXIT
  | typeof lsi.LSI_HKPT_MAIN_ATEXIT;

/**
 * One entry of a module's `serverhook`. Its `index`, an `LSI_HKPT_*` constant, decides what `cb` receives.
 */
export type ServerHook<Config = unknown> =
  | HookAt<HttpEventPoint, (param: HookParam<Config>) => HookResult>
  | HookAt<HttpFilterPoint, (param: FilterParam<Config>) => number>
  | HookAt<L4EventPoint, (param: HookParam<Config, L4Session<Config>>) => HookResult>
  | HookAt<L4FilterPoint, (param: FilterParam<Config, L4Session<Config>>) => number>
  | HookAt<LifecyclePoint, (param: HookParam<Config, undefined>) => HookResult>;
