import type { Site } from "../reports/sites.js";
import type { Agenda } from "../schedule/agenda.js";
import type { Scheduler } from "../schedule/scheduler.js";
import { ATOMIC, FREE, ON_LOOP, WRITE } from "../shared/access-kind.js";
import type { Placement } from "../shared/shadow.js";
import type { SharedState } from "../shared/state.js";
import { type Clock, join, newClock } from "../shared/timeline.js";
import { Actor } from "./actor.js";
import { currentActor } from "./current-actor.js";
import { Reporter } from "./reporter.js";

/** A SharedArrayBuffer that is being checked. */
export interface Memory extends Placement {
  readonly name: string;
  /** Tells it from every other, in every thread. */
  readonly identity: string;
  readonly checker: Checker;
  /** By the size of an element: see `Region.stamps`. */
  readonly stamps: (Int32Array | undefined)[];
}

const memories = new WeakMap<object, Memory>();

export const memoryOf = (buffer: object): Memory | undefined => memories.get(buffer);

/** The bits for the bytes of an 8-byte granule that lie in a range. */
function maskIn(granule: number, start: number, end: number): number {
  const from = Math.max(start - granule * 8, 0);
  const to = Math.min(end - granule * 8, 8);
  return (1 << to) - (1 << from);
}

/** One detector's work on one thread. */
export class Checker {
  readonly reporter: Reporter;
  /** Does whatever is not part of a request. */
  readonly background: Actor;
  /** True on the loop until the first request. What is done then comes before all else, so it is not remembered. */
  isStarting: boolean;
  isClosed = false;
  /** Counts this thread's plain writes to checked memory. It wraps around. */
  plainWrites = 0;
  readonly lockHolders = new Set<Actor>();
  /** On the loop: covers every access made there, by any actor. */
  private readonly loopAccesses: Clock | undefined;

  constructor(
    readonly state: SharedState,
    readonly isLoop: boolean,
    readonly scheduler?: Scheduler,
  ) {
    this.reporter = new Reporter(state, scheduler?.board.at);
    this.background = new Actor(state, undefined);
    this.isStarting = isLoop;
    this.loopAccesses = isLoop ? newClock() : undefined;
  }

  get actor(): Actor {
    const actor = currentActor();
    return actor?.state === this.state ? actor : this.background;
  }

  /** That of the running code, if the controlled scheduler runs it. */
  get agenda(): Agenda | undefined {
    if (this.scheduler === undefined) return undefined;
    const { agenda } = this.actor;
    return agenda?.task.isHere ? agenda : undefined;
  }

  watch(buffer: SharedArrayBuffer, name: string, identity: string): Memory | undefined {
    let memory = memories.get(buffer);
    if (memory?.checker === this) return memory;
    const placement = this.state.place(identity, buffer.byteLength);
    if (placement === undefined) {
      this.reporter.warn("There are too many shared buffers: further ones are not checked.");
      return undefined;
    }
    memory = {
      number: placement.number,
      firstLine: placement.firstLine,
      name,
      identity,
      checker: this,
      stamps: [],
    };
    memories.set(buffer, memory);
    return memory;
  }

  /** Returns whether the access has been remembered, so that its like need no check until the epoch ends. */
  access(memory: Memory, offset: number, size: number, accessKind: number, site: Site): boolean {
    if (size <= 0 || this.isClosed) return false;
    const { actor, state } = this;
    const { shadow } = state;
    const kind = this.isLoop ? accessKind | ON_LOOP : accessKind;
    state.countAccess();
    if ((kind & (WRITE | ATOMIC)) === WRITE) this.notePlainWrite();
    if (actor.openEpoch() && this.loopAccesses !== undefined) this.loopAccesses[actor.slot] = actor.epoch;

    const end = offset + size;
    let where = 0;
    for (let granule = Math.floor(offset / 8); granule * 8 < end; granule++) {
      const mask = maskIn(granule, offset, end);
      if (shadow.repeats(memory, granule, mask, kind, actor)) continue;
      if (where === 0) {
        where = this.reporter.siteNumber(site);
        if (where === 0) return false;
        where |= actor.lockSetNumber << 16;
      }
      const remember = !this.isStarting || (kind & FREE) !== 0;
      const clashes = shadow.access(memory, granule, mask, kind, actor, where, remember);
      if (clashes !== undefined)
        for (const clash of clashes) this.reporter.clash(memory, kind, actor, site, clash);
    }
    if ((kind & FREE) !== 0) actor.restamp();
    return !this.isStarting;
  }

  notePlainWrite(): void {
    this.plainWrites = (this.plainWrites + 1) & 0x3fffffff;
  }

  forget(memory: Memory, offset: number, size: number): void {
    this.actor.restamp();
    const end = offset + size;
    for (let granule = Math.floor(offset / 8); granule * 8 < end; granule++) {
      this.state.shadow.forget(memory, granule, maskIn(granule, offset, end));
    }
  }

  /** A module's own release. On the loop it also publishes what other requests have done there before. */
  release(actor: Actor, into: Clock): void {
    actor.release(into);
    if (this.loopAccesses !== undefined) join(into, this.loopAccesses);
  }
}
