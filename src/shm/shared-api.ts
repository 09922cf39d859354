import type { LoopSharedApi, ThreadSharedApi } from "../api/shared.js";
import { sync } from "../notifiers/sync-observer.js";
import { LOCK_KINDS, type LockKind } from "./lock-kinds.js";

export type SharedRequest = { op: "open"; kind: LockKind | "buffer"; name: string; size: number };
type Call = (request: SharedRequest) => unknown;

export function createThreadSharedApi(call: Call): ThreadSharedApi {
  const named = <T>(kind: SharedRequest["kind"], make: (b: SharedArrayBuffer, n: string, s: number) => T) => {
    const known = new Map<string, T>();
    return (name: string, size = 0): T => {
      const made =
        known.get(name) ?? make(call({ op: "open", kind, name, size }) as SharedArrayBuffer, name, size);
      known.set(name, made);
      return made;
    };
  };
  return {
    shared_buffer: named("buffer", (buffer, name) => {
      sync.observer?.memoryOpened(buffer, name);
      return buffer;
    }),
    mutex: named("mutex", (b, n) => new LOCK_KINDS.mutex(b, n)),
    spinlock: named("spinlock", (b, n) => new LOCK_KINDS.spinlock(b, n)),
    rwlock: named("rwlock", (b, n) => new LOCK_KINDS.rwlock(b, n)),
    semaphore: named("semaphore", (b, n, s) => new LOCK_KINDS.semaphore(b, n, s)),
    condition: named("condition", (b, n) => new LOCK_KINDS.condition(b, n)),
    barrier: named("barrier", (b, n, s) => new LOCK_KINDS.barrier(b, n, s)),
    once: named("once", (b, n) => new LOCK_KINDS.once(b, n)),
  };
}

export function createLoopSharedApi(call: Call): LoopSharedApi {
  return createThreadSharedApi(call);
}
