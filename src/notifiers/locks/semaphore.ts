import type { Semaphore } from "../../api/shared.js";
import { sync } from "../sync-observer.js";
import { NamedLock } from "./named-lock.js";
import { checkTimeout, Wait } from "./wait.js";

/** The one word holds the permits less those it began with, so that zeroed memory is a new semaphore. */
const BALANCE = 0;

export const MAX_PERMITS = 0x7fffffff;

export class SharedSemaphore extends NamedLock implements Semaphore {
  static readonly BYTES = 4;

  private readonly empty: number;

  constructor(buffer: SharedArrayBuffer, name: string, permits: number) {
    super(buffer, "semaphore", name);
    this.empty = -permits;
  }

  wait(timeoutMs?: number): "ok" | "timed-out" {
    checkTimeout(timeoutMs);
    let wait: Wait | undefined;
    while (!this.trywait()) {
      wait ??= new Wait(this.label, timeoutMs);
      if (!wait.sleep(this.words, BALANCE, this.empty)) return "timed-out";
    }
    return "ok";
  }

  trywait(): boolean {
    if (!this.addUnlessAt(this.empty, -1)) return false;
    sync.observer?.acquired(this.label);
    return true;
  }

  post(): void {
    sync.observer?.releasing(this.label);
    if (!this.addUnlessAt(this.empty + MAX_PERMITS, 1)) {
      throw this.misuse(`was posted past ${MAX_PERMITS} permits`);
    }
    Atomics.notify(this.words, BALANCE, 1);
  }

  private addUnlessAt(limit: number, step: number): boolean {
    for (;;) {
      const balance = Atomics.load(this.words, BALANCE);
      if (balance === limit) return false;
      if (Atomics.compareExchange(this.words, BALANCE, balance, balance + step) === balance) return true;
    }
  }
}
