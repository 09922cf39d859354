import type { BodyBuffer } from "./body.js";
import type { Log } from "./log.js";
import type { ThreadSharedApi } from "./shared.js";

/**
 * The calls that need no session. This is the argument of `init_pf` and `thread_init`, and also
 * `session.api` and `param.api`.
 */
export interface Api<Config = unknown> {
  readonly log: Log;
  /** Node's id of the calling thread. */
  readonly thread_id: number;
  /** Returns the folder of the configuration file, or the working directory if there is none. */
  get_server_root(): string;
  /** Returns what this module's `parse_config` made for the server level. */
  get_config(): Config | undefined;
  /** Returns the module's name. */
  get_module_name(): string;
  /** Writes text to the log as it is. */
  lograw(text: string): void;
  /**
   * Runs `cleanup` when the calling thread ends; on the loop, when the server closes.
   * @example thread_init(api) { db = new Database(file); api.register_thread_cleanup(() => db.close()); }
   */
  register_thread_cleanup(cleanup: () => unknown): void;
  /** Returns an empty buffer. One that has moved to a file holds it until `reset()` or garbage collection. */
  get_new_body_buf(): BodyBuffer;
}

/** The api in a thread. */
export interface ThreadApi<Config = unknown> extends Api<Config>, ThreadSharedApi {}
