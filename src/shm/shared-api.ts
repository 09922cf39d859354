import { threadId } from "node:worker_threads";
import { checkInteger, invalidArgument } from "../api/arguments.js";
import type { LoopSharedApi, ShmTableOptions, ThreadSharedApi } from "../api/shared.js";
import { MAX_PARTIES } from "../notifiers/locks/barrier.js";
import { followRequests } from "../notifiers/locks/loop-holders.js";
import { joinServer } from "../notifiers/locks/owner.js";
import { MAX_PERMITS } from "../notifiers/locks/semaphore.js";
import { sync } from "../notifiers/sync-observer.js";
import { MAX_POOL_BYTES } from "./heap.js";
import { LOCK_KINDS } from "./lock-kinds.js";
import { checkName, sizeMismatch } from "./names.js";
import { SharedPool } from "./pool.js";
import type { Opened, OpenRequest, SharedKind, SharedRequest } from "./shared-request.js";
import { createLoopStore, createThreadStore } from "./stores/store-api.js";
import { checkTableOptions, SharedTable } from "./table.js";

export type { SharedRequest };

/** Hands a request to the SharedService: at once on the loop, by a blocking round trip from a thread. */
type Call = (request: SharedRequest) => unknown;

/** The locks that a request can leave held. */
const OWNED_KINDS: SharedKind[] = ["mutex", "spinlock", "rwlock"];

const DEFAULT_POOL_BYTES = 16 * 2 ** 20;
const MAX_BUFFER_BYTES = 2 ** 31 - 1;

const controlled = <Api extends object>(api: Api): Api => sync.scheduler?.control(api) ?? api;

/** @param isShared the thread may hold several requests at once, and so must know whose a lock is. */
export function createThreadSharedApi(call: Call, isShared = false): ThreadSharedApi {
  const memory = createMemoryApi((request) => {
    if (isShared && OWNED_KINDS.includes(request.kind)) followRequests();
    return call({ ...request, threadId });
  });
  return controlled({ ...memory, store: remembered((name) => createThreadStore(name, call)) });
}

export function createLoopSharedApi(call: Call): LoopSharedApi {
  const memory = createMemoryApi((request) => {
    if (OWNED_KINDS.includes(request.kind)) followRequests();
    return call(request);
  });
  return controlled({ ...memory, store: remembered((name) => createLoopStore(name, call)) });
}

function createMemoryApi(call: (request: OpenRequest) => unknown): Omit<ThreadSharedApi, "store"> {
  /** Asks the service once for each name. A `size` that is given must be the one it was created with. */
  function opener<T>(kind: SharedKind, wrap: (opened: Opened, name: string) => T, defaultSize = 0) {
    const known = new Map<string, { handle: T; size: number }>();
    return (name: string, size?: number): T => {
      let found = known.get(name);
      if (found === undefined) {
        checkName(kind, name);
        const opened = call({ op: "open", kind, name, size: size ?? defaultSize }) as Opened;
        if (opened.serverId !== undefined) joinServer(opened.serverId);
        found = { handle: wrap(opened, name), size: opened.size };
        known.set(name, found);
      }
      if (size !== undefined && size !== found.size) throw sizeMismatch(kind, name, found.size, size);
      return found.handle;
    };
  }

  function lockOpener<Kind extends keyof typeof LOCK_KINDS>(kind: Kind) {
    return opener(kind, ({ buffer, size }, name) => new LOCK_KINDS[kind](buffer, name, size)) as (
      name: string,
      size?: number,
    ) => InstanceType<(typeof LOCK_KINDS)[Kind]>;
  }

  const mutex = lockOpener("mutex");
  const spinlock = lockOpener("spinlock");
  const rwlock = lockOpener("rwlock");
  const semaphore = lockOpener("semaphore");
  const condition = lockOpener("condition");
  const barrier = lockOpener("barrier");
  const once = lockOpener("once");
  const sharedBuffer = opener("shared_buffer", ({ buffer }, name) => {
    sync.observer?.memoryOpened(buffer, name);
    return buffer;
  });
  const pool = opener(
    "shm_pool_init",
    ({ buffer, undoSpace }, name) => new SharedPool(buffer, name, undoSpace),
    DEFAULT_POOL_BYTES,
  );
  const tables = new Map<SharedPool, Map<string, SharedTable>>();

  return {
    mutex: (name) => mutex(name),
    spinlock: (name) => spinlock(name),
    rwlock: (name) => rwlock(name),
    condition: (name) => condition(name),
    once: (name) => once(name),
    semaphore(name, permits) {
      checkInteger("semaphore's permits", permits, 0, MAX_PERMITS);
      return semaphore(name, permits);
    },
    barrier(name, parties) {
      checkInteger("barrier's parties", parties, 1, MAX_PARTIES);
      return barrier(name, parties);
    },
    shared_buffer(name, byteLength) {
      checkInteger("shared_buffer's byteLength", byteLength, 0, MAX_BUFFER_BYTES);
      return sharedBuffer(name, byteLength);
    },
    shm_pool_init(name, size = 0) {
      checkInteger("shm_pool_init's size", size, 0, MAX_POOL_BYTES);
      return pool(name, size || undefined);
    },
    shm_htable_init(given, name, options: ShmTableOptions = {}) {
      checkName("shm_htable_init", name);
      checkTableOptions(options);
      const home = given ?? pool(name);
      if (!(home instanceof SharedPool)) {
        throw invalidArgument("shm_htable_init's pool", "what shm_pool_init gave, or undefined", home);
      }
      if (!tables.has(home)) tables.set(home, new Map());
      const known = tables.get(home) as Map<string, SharedTable>;
      let table = known.get(name);
      // Opening it anew with other functions throws, as it would in any other thread.
      if (!table?.isOpenedWith(options)) {
        table = new SharedTable(home, name, options);
        known.set(name, table);
      }
      return table;
    },
  };
}

function remembered<T>(make: (name: string) => T): (name: string) => T {
  const known = new Map<string, T>();
  return (name) => {
    if (!known.has(name)) known.set(name, make(name));
    return known.get(name) as T;
  };
}
