import type { LockResult, RwLock } from "../../api/shared.js";
import { sync } from "../sync-observer.js";
import { thisThread } from "../this-thread.js";
import { type HeldLock, lockHolder, noteHeld, noteReleased } from "./held-locks.js";
import { LockWord } from "./lock-word.js";
import { NamedLock } from "./named-lock.js";
import { THREAD_SLOTS_WORDS, ThreadSlots } from "./thread-slots.js";
import { checkTimeout, Wait } from "./wait.js";

//   | gate | writing | readers |
//
// A writer holds the gate and waits for the readers to leave. A reader joins and then looks at the gate, so
// one of the two always sees the other; if the gate is busy, it steps back and queues there like a writer.
// `writing` is raised while a writer is inside, so whoever gets in and finds it raised follows a dead one.
const GATE = 0;
const WRITING = 1;
const READERS = 2;

/** What `slot` holds when it is not the index of this thread's place among the readers. */
const NOT_HELD = -1;
const AS_WRITER = -2;

export class SharedRwLock extends NamedLock implements RwLock, HeldLock {
  static readonly BYTES = (READERS + THREAD_SLOTS_WORDS) * 4;

  takenBy: object | undefined = undefined;
  private readonly gate = new LockWord(this.words, GATE);
  private readonly readers = new ThreadSlots(this.words, READERS);
  private slot = NOT_HELD;

  constructor(buffer: SharedArrayBuffer, name: string) {
    super(buffer, "rwlock", name);
  }

  rdlock(timeoutMs?: number): LockResult {
    this.checkMayLock(timeoutMs);
    const slot = this.readers.join(this.label);
    if (this.gate.isIdle) return this.took(slot, timeoutMs);
    this.leave(slot);
    if (this.gate.acquire(new Wait(this.label, timeoutMs)) === "timed-out") return "timed-out";
    try {
      return this.took(this.readers.join(this.label), timeoutMs);
    } finally {
      this.gate.release();
    }
  }

  wrlock(timeoutMs?: number): LockResult {
    this.checkMayLock(timeoutMs);
    const wait = new Wait(this.label, timeoutMs);
    if (this.gate.acquire(wait) === "timed-out") return "timed-out";
    try {
      if (!this.waitForReaders(wait)) return "timed-out";
      const result = this.took(AS_WRITER, timeoutMs);
      Atomics.store(this.words, WRITING, 1);
      return result;
    } finally {
      if (this.slot === NOT_HELD) this.gate.release();
    }
  }

  unlock(): void {
    const { slot } = this;
    if (slot === NOT_HELD) throw this.misuse("was unlocked by a thread that does not hold it");
    sync.observer?.unlocking(this.id, slot !== AS_WRITER);
    this.slot = NOT_HELD;
    noteReleased(this);
    if (slot === AS_WRITER) {
      Atomics.store(this.words, WRITING, 0);
      this.gate.release();
    } else {
      this.leave(slot);
    }
  }

  releaseLeftHeld(): void {
    sync.observer?.misused(this.id, "was still held when its request ended");
    this.unlock();
  }

  override threadDied(threadId: number): boolean {
    const wasReader = this.readers.evict(threadId) !== 0;
    return this.gate.threadDied(threadId) || wasReader;
  }

  private checkMayLock(timeoutMs: number | undefined): void {
    checkTimeout(timeoutMs);
    if (this.slot === NOT_HELD) return;
    const advice = thisThread.isShared()
      ? ". Requests that share a thread cannot hold it across an await; use a mutex's lock_async()"
      : "";
    throw this.misuse(`was locked again by the thread that holds it${advice}`);
  }

  private waitForReaders(wait: Wait): boolean {
    const { words, readers } = this;
    for (let slot = readers.first, end = readers.end; slot < end; ) {
      const reader = Atomics.load(words, slot);
      if (reader === 0) slot++;
      else if (!wait.sleep(words, slot, reader)) return false;
    }
    return true;
  }

  private leave(slot: number): void {
    Atomics.store(this.words, slot, 0);
    if (!this.gate.isIdle) Atomics.notify(this.words, slot);
  }

  private took(slot: number, timeoutMs: number | undefined): LockResult {
    this.slot = slot;
    this.takenBy = lockHolder.request;
    noteHeld(this);
    sync.observer?.locked(this.id, slot !== AS_WRITER, timeoutMs === 0);
    return Atomics.load(this.words, WRITING) === 0 ? "ok" : "owner-died";
  }
}
