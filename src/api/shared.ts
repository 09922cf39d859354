/** `"owner-died"` means that the caller has the lock, and that what it guards may be half changed. */
export type LockResult = "ok" | "timed-out" | "owner-died";

/**
 * A mutex or a spinlock. In a thread, any wait throws `HEDDLE_SESSION_ABORTED` once its request is cancelled.
 * On the loop, a blocking wait throws `HEDDLE_LOOP_BLOCKED` after one second.
 */
export interface Mutex {
  /** Blocks until it has the lock. Throws if the caller holds it already. */
  lock(timeoutMs?: number): LockResult;
  /** Takes the lock if nobody holds it. */
  trylock(): boolean;
  /** Releases the lock. Throws unless the caller holds it. */
  unlock(): void;
  /**
   * Holds the lock while `fn` runs, or until the promise that it returns has settled.
   * @example const ticket = api.mutex("tickets").run(() => ++counters[0]);
   */
  run<T>(fn: (result: "ok" | "owner-died") => T): T;
  /**
   * Waits without blocking. Requests on the loop take turns with it, so it may be held across `await`.
   * @example await mutex.lock_async(); try { await save(); } finally { mutex.unlock(); }
   */
  lock_async(timeoutMs?: number): Promise<LockResult>;
}

/** Many readers or one writer. A waiting writer holds back new readers. */
export interface RwLock {
  /** Blocks until it has the lock for reading. */
  rdlock(timeoutMs?: number): LockResult;
  /** Blocks until it has the lock for writing. */
  wrlock(timeoutMs?: number): LockResult;
  /** Releases either kind of hold. */
  unlock(): void;
}

/** Permits have no owner: any thread may post, and none is given back for a thread that ends. */
export interface Semaphore {
  /** Blocks until it has taken a permit. */
  wait(timeoutMs?: number): "ok" | "timed-out";
  /** Takes a permit if there is one. */
  trywait(): boolean;
  /** Adds a permit. */
  post(): void;
}

/** A condition variable. */
export interface Condition {
  /**
   * Releases `mutex`, sleeps until a signal, and takes `mutex` again.
   * @example while (jobs[0] === 0) ready.wait(mutex);
   */
  wait(mutex: Mutex, timeoutMs?: number): LockResult;
  /** Wakes one waiter, if there is any. */
  signal(): void;
  /** Wakes all waiters. */
  broadcast(): void;
}

export interface Barrier {
  /** Waits until all parties are here. One that gives up no longer counts as having arrived. */
  wait(timeoutMs?: number): "ok" | "timed-out";
}

export interface Once {
  /** Runs `fn` unless a call has completed; others wait meanwhile. If it throws, the next caller tries. */
  call(fn: () => void): void;
}

/** A fixed amount of shared memory to allocate from. Offsets mean the same in every thread. */
export interface ShmPool {
  /** Returns the offset, a multiple of 8, of `size` zeroed bytes, or 0 if there is no room. */
  alloc(size: number): number;
  /** Frees a block. Throws unless `offset` and `size` are those of an allocated block. */
  free(offset: number, size: number): void;
  /** Returns a view of the shared bytes themselves. */
  off2ptr(offset: number, length: number): Uint8Array;
}

/** Functions cannot cross threads, so every thread that opens the table passes the same ones. */
export interface ShmTableOptions {
  /** How many entries to expect. The table grows past it. */
  initSize?: number;
  /** Must return equal numbers for keys that `compare` finds equal. */
  hash?(key: Uint8Array): number;
  /** Returns 0 for equal keys. */
  compare?(a: Uint8Array, b: Uint8Array): number;
}

/** A hash table in a pool. Each call is one atomic step. Text is kept as UTF-8. */
export interface ShmTable {
  /** Adds an entry. Returns the value's offset, or 0 if the key exists or the pool is full. */
  add(key: string | Uint8Array, value: string | Uint8Array): number;
  /** Replaces a value. Returns its offset, or 0 if the key is missing or the pool is full. */
  update(key: string | Uint8Array, value: string | Uint8Array): number;
  /**
   * Adds or replaces. Returns the value's offset, or 0 if the pool is full. Only a longer value can move an
   * entry.
   */
  set(key: string | Uint8Array, value: string | Uint8Array): number;
  /** Returns where a value lies. */
  find(key: string | Uint8Array): { offset: number; length: number } | undefined;
  /** Finds the value, or creates it as `length` zeroed bytes. Throws `HEDDLE_SHM_FULL` if there is no room. */
  get(key: string | Uint8Array, length: number): { offset: number; length: number; created: boolean };
  /** Removes an entry, and returns whether it existed. */
  delete(key: string | Uint8Array): boolean;
  /** Removes all entries. */
  clear(): void;
  /** Returns a view of the shared bytes themselves, which the table's lock does not guard. */
  off2ptr(offset: number, length: number): Uint8Array;
  /** Returns a copy of the value. */
  read(key: string | Uint8Array): Uint8Array | undefined;
  /**
   * Adds a whole number to a 64-bit counter that starts at 0, and returns the sum. Throws `HEDDLE_SHM_FULL`
   * if there is no room for a new one.
   * @example if (table.incr(session.get_client_ip()) > 100) return 429;
   */
  incr(key: string | Uint8Array, by?: number): number;
  /** Returns copies of all keys and values, in no order. */
  entries(): [key: Uint8Array, value: Uint8Array][];
}

/** Keys and values that outlive the process, as a thread sees them: each call blocks. */
export interface ThreadStore {
  /** Returns text or bytes, whichever was set. A counter is its decimal text. */
  get<T extends string | Uint8Array = string>(key: string): T | undefined;
  /** Stores a value. Without `ttlMs` the key never expires, even if it had a time to live before. */
  set(key: string, value: string | Uint8Array, ttlMs?: number): void;
  /** Sets the key only if it is missing, and returns whether it did. */
  add(key: string, value: string | Uint8Array, ttlMs?: number): boolean;
  /** Removes a key, and returns whether it existed. */
  delete(key: string): boolean;
  /**
   * Adds a whole number to a counter that starts at 0, and returns the sum. `ttlMs` counts only for a new key.
   * @example if (api.store("limits").incr(user, 1, 60_000) > 100) return 429;
   */
  incr(key: string, by?: number, ttlMs?: number): number;
}

/** A {@link ThreadStore} as the loop sees it: each call returns a promise. */
export interface LoopStore {
  /** Reads a value. */
  get<T extends string | Uint8Array = string>(key: string): Promise<T | undefined>;
  /** Stores a value. */
  set(key: string, value: string | Uint8Array, ttlMs?: number): Promise<void>;
  /** Stores a value if the key is missing. */
  add(key: string, value: string | Uint8Array, ttlMs?: number): Promise<boolean>;
  /** Removes a key. */
  delete(key: string): Promise<boolean>;
  /** Adds to a counter. */
  incr(key: string, by?: number, ttlMs?: number): Promise<number>;
}

/**
 * A name returns the same object in every thread and module of a worker process, and with
 * `sharedMemory: "server"`, of all workers. Each call has its own names.
 */
export interface ThreadSharedApi {
  /**
   * Returns a buffer that starts zeroed. Every caller must pass the same length.
   * @example Atomics.add(new Int32Array(api.shared_buffer("hits", 4)), 0, 1);
   */
  shared_buffer(name: string, byteLength: number): SharedArrayBuffer;
  /**
   * Opens or creates a pool. The first call fixes `size`: 16 MiB if it is left out or 0, and at most 1 GiB.
   * @example const offset = api.shm_pool_init("scratch").alloc(64);
   */
  shm_pool_init(name: string, size?: number): ShmPool;
  /**
   * Opens or creates a table in `pool`, or if that is `undefined`, in the pool with the table's name.
   * @example const seen = api.shm_htable_init(api.shm_pool_init("app"), "seen");
   */
  shm_htable_init(pool: ShmPool | undefined, name: string, options?: ShmTableOptions): ShmTable;
  /**
   * Returns a mutex.
   * @example api.mutex("totals").run(() => { totals[0] += price; });
   */
  mutex(name: string): Mutex;
  /**
   * Returns a read-write lock.
   * @example lock.rdlock(); try { return prices[item]; } finally { lock.unlock(); }
   */
  rwlock(name: string): RwLock;
  /** Returns a mutex that spins longer before it sleeps, for sections of a few instructions. */
  spinlock(name: string): Mutex;
  /**
   * Returns a semaphore that starts with `permits`.
   * @example if (!api.semaphore("exports", 2).trywait()) return 503;
   */
  semaphore(name: string, permits: number): Semaphore;
  /**
   * Returns a condition variable.
   * @example api.condition("ready").broadcast();
   */
  condition(name: string): Condition;
  /**
   * Returns a barrier for `parties` threads.
   * @example if (api.barrier("pair", 2).wait(5000) === "timed-out") return 504;
   */
  barrier(name: string, parties: number): Barrier;
  /**
   * Returns a guard for one-time set-up.
   * @example api.once("primes").call(() => sieve(primes));
   */
  once(name: string): Once;
  /**
   * Returns a store, which outlasts restarts: on local disk, or in the Redis that `stores` names.
   * @example const visits = api.store("site").incr("visits");
   */
  store(name: string): ThreadStore;
}

export interface LoopSharedApi extends Omit<ThreadSharedApi, "store"> {
  /**
   * Returns a store whose calls return promises.
   * @example const visits = await api.store("site").incr("visits");
   */
  store(name: string): LoopStore;
}
