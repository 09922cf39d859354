import { types } from "node:util";
import { checkFunction } from "../../api/arguments.js";
import type { LockResult, Mutex } from "../../api/shared.js";
import { sync } from "../sync-observer.js";
import { thisThread } from "../this-thread.js";
import { type HeldLock, lockHolder, noteHeld, noteReleased } from "./held-locks.js";
import { LockWord } from "./lock-word.js";
import { NamedLock } from "./named-lock.js";
import { checkTimeout, Wait } from "./wait.js";

/** A spinlock too sleeps in the end: its owner may have lost its core, or its life. */
const SPINLOCK_SPINS = 4000;

type Taken = "ok" | "owner-died";

/** What a mutex and a spinlock both are. */
export abstract class ExclusiveLock extends NamedLock implements Mutex, HeldLock {
  static readonly BYTES = 4;

  takenBy: object | undefined = undefined;
  private readonly word: LockWord;
  private held = false;
  /** Counts the times that the engine took the lock away from this thread. */
  private seizures = 0;
  /** A condition's wait threw without the lock, and the caller's `finally` is about to unlock. */
  private excuseUnlock = false;

  constructor(buffer: SharedArrayBuffer, name: string, kind: "mutex" | "spinlock", spins?: number) {
    super(buffer, kind, name);
    this.word = new LockWord(this.words, 0, spins);
  }

  lock(timeoutMs?: number): LockResult {
    checkTimeout(timeoutMs);
    if (this.word.acquireIfIdle()) return this.took("ok", timeoutMs === 0);
    if (this.held) throw this.relocked();
    return this.took(this.word.acquire(new Wait(this.label, timeoutMs)), timeoutMs === 0);
  }

  trylock(): boolean {
    return this.took(this.word.tryAcquire(), true) !== "timed-out";
  }

  async lock_async(timeoutMs?: number): Promise<LockResult> {
    checkTimeout(timeoutMs);
    if (this.word.acquireIfIdle()) return this.took("ok", timeoutMs === 0);
    const { request } = lockHolder;
    // It would wait for itself. On the loop, and in a shared thread, the holder is as a rule another request.
    const isOwn = this.takenBy === request && (request !== undefined || !thisThread.isShared());
    if (this.held && thisThread.mayBlock && isOwn) throw this.relocked();
    const wait = new Wait(this.label, timeoutMs);
    for (;;) {
      // No await comes between taking the word and noting it, or other code here could find the two at odds.
      const outcome = this.word.acquireOrEnlist(wait);
      if (typeof outcome === "string") return this.took(outcome, timeoutMs === 0, request);
      if (!(await this.word.sleepAsync(wait, outcome)))
        return this.took(this.word.tryAcquire(), true, request);
    }
  }

  unlock(): void {
    if (this.held && !(thisThread.mayBlock && this.isAnothers)) {
      sync.observer?.unlocking(this.id, false);
      this.held = false;
      noteReleased(this);
      this.word.release();
    } else if (this.excuseUnlock) {
      this.excuseUnlock = false;
    } else {
      throw this.misuse(`was unlocked by a ${this.held ? "request" : "thread"} that does not hold it`);
    }
  }

  run<T>(fn: (result: Taken) => T): T {
    checkFunction("run's fn", fn);
    // Its holder may await too, and a wait that blocks would hold up the thread's other requests.
    if (!this.word.isIdle && thisThread.isShared() && types.isAsyncFunction(fn))
      return this.lock_async().then((result) => this.runLocked(fn, result as Taken)) as T;
    return this.runLocked(fn, this.lock() as Taken);
  }

  private runLocked<T>(fn: (result: Taken) => T, result: Taken): T {
    let value: T | undefined;
    try {
      value = fn(result);
    } finally {
      if (!(value instanceof Promise)) this.unlock();
    }
    if (!(value instanceof Promise)) return value;
    const { seizures } = this;
    return value.finally(() => {
      if (this.seizures === seizures) this.unlock();
    }) as T;
  }

  /** For a condition: throws unless this thread holds the lock. */
  checkHeldFor(condition: string): void {
    if (!this.held) throw this.misuse(`must be held to wait for ${condition}`);
  }

  /** For a condition: takes the lock back after a wait. */
  relock(): LockResult {
    this.excuseUnlock = true;
    return this.lock();
  }

  releaseLeftHeld(): void {
    sync.observer?.misused(this.id, "was still held when its request ended");
    this.seizures++;
    this.takenBy = undefined;
    this.unlock();
  }

  override threadDied(threadId: number): boolean {
    return this.word.threadDied(threadId);
  }

  private took(result: LockResult, tried: boolean, request = lockHolder.request): LockResult {
    if (result === "timed-out") return result;
    this.held = true;
    this.excuseUnlock = false;
    this.takenBy = request;
    noteHeld(this);
    sync.observer?.locked(this.id, false, tried);
    return result;
  }

  private get isAnothers(): boolean {
    const { request } = lockHolder;
    return request !== undefined && this.takenBy !== undefined && this.takenBy !== request;
  }

  private relocked(): Error {
    const where = thisThread.mayBlock ? "in this thread" : "on the loop";
    const isShared = !thisThread.mayBlock || thisThread.isShared() || this.isAnothers;
    const advice = isShared ? `. To wait for another request ${where}, use lock_async()` : "";
    return this.misuse(`was locked again by the thread that holds it${advice}`);
  }
}

export class SharedMutex extends ExclusiveLock {
  constructor(buffer: SharedArrayBuffer, name: string) {
    super(buffer, name, "mutex");
  }
}

export class SharedSpinlock extends ExclusiveLock {
  constructor(buffer: SharedArrayBuffer, name: string) {
    super(buffer, name, "spinlock", SPINLOCK_SPINS);
  }
}
