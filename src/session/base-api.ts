import { threadId } from "node:worker_threads";
import { checkFunction, checkString } from "../api/arguments.js";
import type { Log } from "../api/log.js";
import type { Api } from "../api/server-api.js";
import { logError } from "./handler-outcome.js";
import type { LogSource } from "./log-source.js";
import { SpillBuffer } from "./spill-buffer.js";

/** What modules have asked to be run when a thread ends. */
export class Cleanups {
  private readonly pending: { cleanup: () => unknown; log: Log }[] = [];

  add(cleanup: () => unknown, log: Log): void {
    this.pending.push({ cleanup, log });
  }

  /** Runs the newest first, since it may depend on older ones. */
  async run(): Promise<void> {
    while (this.pending.length > 0) await this.runNext();
  }

  /** For a thread that is exiting and cannot wait for a promise. */
  runWithoutWaiting(): void {
    while (this.pending.length > 0) void this.runNext();
  }

  private async runNext(): Promise<void> {
    const next = this.pending.pop();
    try {
      await next?.cleanup();
    } catch (error) {
      if (next) logError(next.log, error, "A thread clean-up failed");
    }
  }
}

interface ApiHost {
  root: string;
  logs: LogSource;
  cleanups: Cleanups;
}

/** The part of a module's `api` that is the same on the loop and in a thread. */
export function createBaseApi(host: ApiHost, moduleName: string, getConfig: () => unknown): Api {
  const log = host.logs.child({ module: moduleName, thread: threadId });
  return {
    log,
    thread_id: threadId,
    get_server_root: () => host.root,
    get_module_name: () => moduleName,
    get_config: getConfig,
    get_new_body_buf: () => new SpillBuffer(),
    lograw(text) {
      checkString("lograw's text", text);
      host.logs.write(text);
    },
    register_thread_cleanup(cleanup) {
      checkFunction("register_thread_cleanup's argument", cleanup);
      host.cleanups.add(cleanup, log);
    },
  };
}
