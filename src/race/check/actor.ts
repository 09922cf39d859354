import { threadId } from "node:worker_threads";
import type { RequestTag } from "../../session/race-probe.js";
import type { HeldLock } from "../reports/findings.js";
import type { Site } from "../reports/sites.js";
import type { Agenda } from "../schedule/agenda.js";
import type { Accessor } from "../shared/shadow.js";
import type { SharedState } from "../shared/state.js";
import { type Clock, join, newClock } from "../shared/timeline.js";

/** The clock of an actor that has met nobody. It is never written. */
const NO_CLOCK = newClock();
const NO_ONCES: ReadonlySet<string> = new Set();

/** No element ever bears this, or the number after it. */
export const NO_STAMP = -2;
const LAST_STAMP = 2 ** 30 - 2;
let lastStamp = 0;

/**
 * A logical thread: what one request does on one thread, or what a thread does outside requests.
 * It costs next to nothing until it touches shared memory.
 */
export class Actor implements Accessor {
  readonly owner: number;
  readonly thread = threadId;
  slot = -1;
  /** Stamped on its accesses. Once others have been told of an epoch, no more accesses may carry it. */
  epoch = 0;
  clock: Clock = NO_CLOCK;
  held: readonly HeldLock[] = [];
  /**
   * Stands for the open epoch in a region's stamps: an even number that no other epoch of this thread has had.
   * It is NO_STAMP while no epoch is open.
   */
  stamp = NO_STAMP;
  /** Set while the controlled scheduler runs it. */
  agenda: Agenda | undefined;
  /** Under the scheduler: the last error that its code threw or caught, which explains an app's status 500. */
  lastError: unknown;
  /** The onces that it has called, and so need never wait for again. */
  oncesPassed: ReadonlySet<string> = NO_ONCES;
  /** Where it last called a method that takes a lock. */
  lockSite: Site | undefined;
  /** What the request has done on the other side, where `clock` does not cover that yet. */
  unreadToken: string | undefined;
  private isEpochOpen = false;
  private lockSet = 0;

  constructor(
    readonly state: SharedState,
    readonly request: RequestTag | undefined,
    readonly followsAll = false,
  ) {
    this.owner = request === undefined ? -1 - threadId : request.id % 0x80000000;
  }

  get knowsNothing(): boolean {
    return this.clock === NO_CLOCK;
  }

  /** Makes `slot` and `epoch` fit to stamp an access with. Returns whether they changed. */
  openEpoch(): boolean {
    const { timeline } = this.state;
    const keepsSlot = this.slot >= 0 && timeline.now[this.slot] === this.epoch;
    if (keepsSlot && this.isEpochOpen) return false;
    this.closeEpoch();
    if (this.knowsNothing) this.clock = newClock();
    if (!keepsSlot) {
      this.slot = timeline.nextSlot();
      if (this.request !== undefined) this.state.requestLines.remember(this.owner, this.request);
    }
    this.epoch = timeline.nextEpoch(this.slot);
    this.isEpochOpen = true;
    this.restamp();
    return true;
  }

  /** Its next access to each element gets the whole check again. */
  restamp(): void {
    if (!this.isEpochOpen || lastStamp === LAST_STAMP) this.stamp = NO_STAMP;
    else this.stamp = lastStamp += 2;
  }

  /** Makes `clock` cover all that this actor has done. */
  closeEpoch(): void {
    if (!this.isEpochOpen) return;
    this.isEpochOpen = false;
    this.stamp = NO_STAMP;
    if (this.epoch > this.clock[this.slot]) this.clock[this.slot] = this.epoch;
  }

  acquire(from: Clock): void {
    if (this.knowsNothing) this.clock = newClock();
    join(this.clock, from);
  }

  release(into: Clock): void {
    this.closeEpoch();
    if (!this.knowsNothing) join(into, this.clock);
  }

  follow(earlier: Actor): void {
    earlier.closeEpoch();
    if (this.oncesPassed === NO_ONCES) this.oncesPassed = earlier.oncesPassed;
    if (!earlier.knowsNothing) this.acquire(earlier.clock);
  }

  takeLockSite(): Site | undefined {
    const site = this.lockSite;
    this.lockSite = undefined;
    return site;
  }

  setHeld(held: readonly HeldLock[]): void {
    this.held = held;
    this.lockSet = 0;
  }

  get lockNames(): string[] {
    return this.held.map((lock) => (lock.shared ? `${lock.name} (for reading)` : lock.name));
  }

  /** The number of `lockNames` in the shared table, or 0 for none. */
  get lockSetNumber(): number {
    if (this.lockSet === 0 && this.held.length > 0) {
      this.lockSet = this.state.lockSets.numberOf(JSON.stringify(this.lockNames));
    }
    return this.lockSet;
  }
}
