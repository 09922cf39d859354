import { SharedBarrier } from "../notifiers/locks/barrier.js";
import { SharedCondition } from "../notifiers/locks/condition.js";
import { SharedMutex, SharedSpinlock } from "../notifiers/locks/mutex.js";
import { SharedOnce } from "../notifiers/locks/once.js";
import { SharedRwLock } from "../notifiers/locks/rwlock.js";
import { SharedSemaphore } from "../notifiers/locks/semaphore.js";

/** Each is made as `new Lock(buffer, name, size)`, over `Lock.BYTES` zeroed bytes. */
export const LOCK_KINDS = {
  mutex: SharedMutex,
  spinlock: SharedSpinlock,
  rwlock: SharedRwLock,
  semaphore: SharedSemaphore,
  condition: SharedCondition,
  barrier: SharedBarrier,
  once: SharedOnce,
};

export type LockKind = keyof typeof LOCK_KINDS;
