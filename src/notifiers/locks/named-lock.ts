import { HeddleError } from "../../api/errors.js";
import { type SyncObject, sync } from "../sync-observer.js";

/** One thread's handle on a lock that lives in a zeroed SharedArrayBuffer. */
export abstract class NamedLock {
  /** As in `mutex "jobs"`. */
  readonly label: string;
  protected readonly id: SyncObject;
  protected readonly words: Int32Array;

  constructor(buffer: SharedArrayBuffer, kind: SyncObject["kind"], name: string) {
    this.label = `${kind} ${JSON.stringify(name)}`;
    this.id = { kind, name };
    this.words = new Int32Array(buffer);
  }

  /** Clears away a thread that has stopped for good. Returns whether it held this lock. */
  threadDied(_threadId: number): boolean {
    return false;
  }

  /** @param what follows the lock's label, to make a sentence. */
  protected misuse(what: string): HeddleError {
    sync.observer?.misused(this.id, what);
    return new HeddleError("HEDDLE_LOCK_MISUSE", `The ${this.label} ${what}`);
  }
}
