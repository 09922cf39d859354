/** Names a lock, the same way in every thread. */
export interface SyncObject {
  readonly kind: "mutex" | "rwlock" | "spinlock" | "semaphore" | "condition" | "barrier" | "once";
  readonly name: string;
}

/** How locks and shared memory tell the race detector what they do. Every call is made by the acting thread. */
export interface SyncObserver {
  /** A module is about to be given `buffer`, or views of it. `name` is the same in every thread. */
  memoryOpened(buffer: SharedArrayBuffer, name: string): void;
  /** After a pool has handed out a block, for a module or for a table's entry. */
  allocated(buffer: SharedArrayBuffer, offset: number, size: number): void;
  /** Before a pool takes a block back. */
  freed(buffer: SharedArrayBuffer, offset: number, size: number): void;
  /** The engine reads or writes a table's value for a module, as one atomic step of that table. */
  accessed(buffer: SharedArrayBuffer, offset: number, size: number, op: "read" | "write"): void;
  /** After a mutex, spinlock or rwlock is taken. `tried` is true of a trylock, which cannot deadlock. */
  locked(lock: SyncObject, shared: boolean, tried: boolean): void;
  /** Before it is let go. */
  unlocking(lock: SyncObject, shared: boolean): void;
  /** Before a step that others may go on from: a post, a signal, an arrival, a table's write of a key. */
  releasing(channel: string): void;
  /** After a step that went on from those. */
  acquired(channel: string): void;
  /** Before a once's `call`, which may wait like a lock. */
  callingOnce(once: SyncObject): void;
  /** Before and after its function. */
  runningOnce(once: SyncObject, isRunning: boolean): void;
  /** Before the error is thrown or logged. */
  misused(lock: SyncObject, what: string): void;
}

/** A sleep of a lock's waiter. All the sleeps of one call pass the same `wait`. */
export interface LockSleep {
  readonly wait: object;
  /** As in `mutex "jobs"`. */
  readonly what: string;
  readonly timeoutMs: number;
  readonly words: Int32Array;
  readonly index: number;
  readonly expected: number;
}

/** How the controlled scheduler takes over steps and waits. It declines those of code that it does not run. */
export interface SyncScheduler {
  /** Returns the shared API to hand to modules, with a scheduling point in each lock, table and store call. */
  control<Api extends object>(api: Api): Api;
  /** Returns false once the virtual time has run out, and undefined to decline. */
  sleep(sleep: LockSleep): boolean | undefined;
  sleepAsync(sleep: LockSleep): Promise<boolean> | undefined;
  /** Returns true if the error has become a finding, and so needs no log line. */
  threw(error: unknown): boolean;
}

/** `observer` is set only while the race detector is on, and `scheduler` only while it explores schedules. */
export const sync: { observer: SyncObserver | undefined; scheduler: SyncScheduler | undefined } = {
  observer: undefined,
  scheduler: undefined,
};
