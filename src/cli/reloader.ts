import type { ReloadOutcome } from "../admin/operations.js";
import type { Log } from "../api/log.js";

/** A reload that has taken this long gives way to a newer one, so that a module that hangs can be fixed. */
const PATIENCE = 5000;

/** Runs reloads one at a time. All that are asked for while one runs become one more. */
export class Reloader {
  last: ReloadOutcome | undefined;
  readonly #run: (signal: AbortSignal) => Promise<Omit<ReloadOutcome, "at">>;
  readonly #log: Log;
  #queued: Promise<ReloadOutcome> | undefined;
  #free: Promise<unknown>;
  #running: AbortController | undefined;

  /**
   * @param run its signal says that a newer reload has taken over.
   * @param started no reload begins before this.
   */
  constructor(
    run: (signal: AbortSignal) => Promise<Omit<ReloadOutcome, "at">>,
    started: Promise<void>,
    log: Log,
  ) {
    this.#run = run;
    this.#free = started;
    this.#log = log;
  }

  request(): Promise<ReloadOutcome> {
    this.#queued ??= this.#free.then(() => this.#begin());
    return this.#queued;
  }

  async #begin(): Promise<ReloadOutcome> {
    this.#queued = undefined;
    this.#running?.abort();
    const running = new AbortController();
    this.#running = running;
    const { promise, resolve: free } = deferred();
    this.#free = promise;
    const patience = setTimeout(() => {
      this.#log.warn("The reload is still waiting for the modules to load and start");
      free();
    }, PATIENCE);

    const outcome = { ...(await this.#run(running.signal)), at: Date.now() };
    clearTimeout(patience);
    if (this.#running === running) {
      this.#running = undefined;
      this.last = outcome;
    }
    free();
    return outcome;
  }
}

export function deferred(): { promise: Promise<void>; resolve(): void } {
  let resolve = (): void => {};
  const promise = new Promise<void>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}
