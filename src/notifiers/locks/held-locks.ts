export interface HeldLock {
  readonly label: string;
  /** What `lockHolder.request` was when the lock was asked for. */
  takenBy: object | undefined;
  /** Reports that it was left held, and lets go. */
  releaseLeftHeld(): void;
}

/** Where requests run by turns, on the loop or in a shared thread, this names the one whose code is running. */
export const lockHolder: { request: object | undefined } = { request: undefined };

/** What this thread holds, oldest first. */
const held: HeldLock[] = [];

export function noteHeld(lock: HeldLock): void {
  held.push(lock);
}

export function noteReleased(lock: HeldLock): void {
  lock.takenBy = undefined;
  if (held[held.length - 1] === lock) held.pop();
  else held.splice(held.indexOf(lock), 1);
}

/** Whether this thread holds any lock, or any for `request`. */
export function holdsLocks(request?: object): boolean {
  return held.length > 0 && (request === undefined || held.some((lock) => lock.takenBy === request));
}

/**
 * Call when a request is over. Releases what it left held, and names each, as in `mutex "jobs"`.
 * @param request is left out in a thread that has no other, where all that is held is the request's.
 */
export function releaseHeldLocks(request?: object): string[] | undefined {
  if (held.length === 0) return undefined;
  const left = held.filter((lock) => request === undefined || lock.takenBy === request).reverse();
  for (const lock of left) lock.releaseLeftHeld();
  return left.length === 0 ? undefined : left.map((lock) => lock.label);
}
