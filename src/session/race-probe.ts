/** Each side keeps one such object for as long as it has the request. */
export interface RequestTag {
  /** Unique in the worker process, and the same on the loop and in threads. */
  readonly id: number;
  readonly method: string;
  readonly uri: string;
  /** The detector's own. All that it knows of the request lies here, and so goes when the request does. */
  actor?: unknown;
}

/**
 * Stands for a request where a module tidies up after several, as when a connection ends or an address's data
 * is released. What it does comes after all that was done before, but it passes none of that order on.
 */
export const AFTERMATH: RequestTag = { id: -1, method: "", uri: "" };

/** How the engine tells the race detector whose code runs. The loop has one, and each thread has one. */
export interface RaceProbe {
  /** Runs a module's callback, and whatever that awaits, as part of a request or of none. */
  run<T>(request: RequestTag | undefined, callback: () => T): T;
  /** Sums up what the request has done on this side so far, as JSON data for the other side's `acquire`. */
  release(request: RequestTag): unknown;
  /** What the request does on this side from now on comes after what `token` sums up. */
  acquire(request: RequestTag, token: unknown): void;
  /** This side has done with the request. */
  end(request: RequestTag): void;
  /** Call before a thread's clean-ups and the loop's exit hooks: they come after the requests that have ended. */
  windDown(): void;
  /**
   * Names the shared memory inside a value that is about to cross to another thread. The labels must travel
   * in the same structured clone as the value. Returns nothing if there is no such memory.
   */
  label(value: unknown): unknown;
  /** Takes the clone of what `label` gave, before a module sees the value that came with it. */
  adopt(labels: unknown): void;
}
