export interface HeldLock {
  readonly label: string;
  /** Reports that it was left held, and lets go. */
  releaseLeftHeld(): void;
}

/** What this thread holds, oldest first. */
const held: HeldLock[] = [];

export function noteHeld(lock: HeldLock): void {
  held.push(lock);
}

export function noteReleased(lock: HeldLock): void {
  if (held[held.length - 1] === lock) held.pop();
  else held.splice(held.indexOf(lock), 1);
}

/** Call when a thread's request is over. Releases what it left held, and names each, as in `mutex "jobs"`. */
export function releaseHeldLocks(): string[] | undefined {
  if (held.length === 0) return undefined;
  const left = held.toReversed();
  for (const lock of left) lock.releaseLeftHeld();
  return left.map((lock) => lock.label);
}
