import type { BodyBuffer } from "./body.js";
import type { Log } from "./log.js";
import type { ThreadSharedApi } from "./shared.js";

/** The calls that need no session, on the loop and in threads alike. */
export interface Api<Config = unknown> {
  readonly log: Log;
  /** Node's id of the calling thread. */
  readonly thread_id: number;
  /** The folder of the configuration file, or the working folder if there is none. */
  get_server_root(): string;
  /** What this module's `parse_config` made for the server level. */
  get_config(): Config | undefined;
  get_module_name(): string;
  /** Writes text to the log as it is. */
  lograw(text: string): void;
  /**
   * Has `cleanup` run when the calling thread ends; from `init_pf`, when the server closes.
   * @example thread_init(api) { db = new Database(file); api.register_thread_cleanup(() => db.close()); }
   */
  register_thread_cleanup(cleanup: () => unknown): void;
  /** An empty buffer. One that has moved to a file holds it until `reset()` or garbage collection. */
  get_new_body_buf(): BodyBuffer;
}

export interface ThreadApi<Config = unknown> extends Api<Config>, ThreadSharedApi {}
