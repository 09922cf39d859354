import { checkFunction, invalidArgument } from "../../api/arguments.js";
import type { Once } from "../../api/shared.js";
import { sync } from "../sync-observer.js";
import { LockWord } from "./lock-word.js";
import { NamedLock } from "./named-lock.js";
import { Wait } from "./wait.js";

const RUNNER = 0;
const DONE = 1;

export class SharedOnce extends NamedLock implements Once {
  static readonly BYTES = 8;

  private readonly runner = new LockWord(this.words, RUNNER);

  constructor(buffer: SharedArrayBuffer, name: string) {
    super(buffer, "once", name);
  }

  call(fn: () => void): void {
    checkFunction("call's fn", fn);
    sync.observer?.callingOnce(this.id);
    if (Atomics.load(this.words, DONE) === 0) this.runUnlessDone(fn);
    sync.observer?.acquired(this.label);
  }

  override threadDied(threadId: number): boolean {
    return this.runner.threadDied(threadId);
  }

  private runUnlessDone(fn: () => unknown): void {
    if (this.runner.isMine) throw this.misuse("was called from inside its own function");
    this.runner.acquire(new Wait(this.label));
    try {
      if (Atomics.load(this.words, DONE) !== 0) return;
      // This attempt comes after any that threw.
      sync.observer?.acquired(this.label);
      sync.observer?.runningOnce(this.id, true);
      try {
        if (fn() instanceof Promise) throw invalidArgument("call's fn", "a function that is not async", fn);
      } finally {
        sync.observer?.runningOnce(this.id, false);
        sync.observer?.releasing(this.label);
      }
      Atomics.store(this.words, DONE, 1);
    } finally {
      this.runner.release();
    }
  }
}
