import type { Checker } from "../check/checker.js";
import { likelyChecker } from "../check/live-checkers.js";
import type { Site } from "../reports/sites.js";
import type { Step } from "../schedule/trace.js";
import { ATOMIC } from "../shared/access-kind.js";
import { integer, type Value } from "./model.js";
import { type PrivateBuffer, privateBufferOf, type WordClock } from "./private-buffers.js";
import { type Region, regionOf, touchElement } from "./regions.js";

const FIRST_PRIVATE_KEY = 0x10000;

/** The word of an Atomics call. */
export class Word {
  readonly entry: WordClock;
  private readonly offset: number;

  constructor(
    readonly checker: Checker,
    readonly view: Value,
    readonly index: number,
    private readonly region: Region | undefined,
    private readonly own: PrivateBuffer | undefined,
  ) {
    this.offset = region
      ? region.byteOffset + index * region.unit
      : view.byteOffset + index * view.BYTES_PER_ELEMENT;
    this.entry = this.clock(1);
  }

  /** What `notify` passes to those that it wakes. */
  get wakeUps(): WordClock {
    return this.clock(-1);
  }

  /** Whether its clock is its own. */
  get isExact(): boolean {
    return (this.region ?? this.own) !== undefined && !this.entry.isCrowded;
  }

  /** Names it to the scheduler. */
  get key(): number {
    const buffer = this.region?.memory.number ?? (this.own ? FIRST_PRIVATE_KEY + this.own.number : 0);
    return buffer * 2 ** 32 + this.offset;
  }

  get name(): string {
    return this.region ? JSON.stringify(this.region.memory.name) : "a buffer of its own";
  }

  stepFor(op: string, site: Site): Step {
    return { op: `Atomics.${op}`, target: this.name, index: this.index, site };
  }

  check(kind: number, site: Site): void {
    if (this.region !== undefined) touchElement(this.region, this.index, kind | ATOMIC, site);
  }

  acquire(entry: WordClock): void {
    this.guarded(entry, () => this.checker.actor.acquire(entry.clock));
  }

  guarded<T>(entry: WordClock, step: () => T): T {
    this.checker.state.guards.enter(entry.guard);
    try {
      return step();
    } finally {
      this.checker.state.guards.leave(entry.guard);
    }
  }

  private clock(sign: number): WordClock {
    const { region, own, offset } = this;
    const { atomicClocks } = this.checker.state;
    if (region !== undefined) return atomicClocks.find(sign * region.memory.number, offset | 0);
    return own?.clockOf(sign * (offset + 1)) ?? atomicClocks.find(0, 0);
  }
}

const isObject = (value: unknown) =>
  (typeof value === "object" && value !== null) || typeof value === "function";
const primitiveOf = (value: Value) => (isObject(value) ? -(-value) : value);

/** It also runs the arguments' `valueOf`, which must not run under a guard. */
export function wordOf(args: Value[]): Word | undefined {
  const [view] = args;
  const region = regionOf(view);
  if (region === undefined && !(ArrayBuffer.isView(view) && view.buffer instanceof SharedArrayBuffer))
    return undefined;
  const checker = region?.memory.checker ?? likelyChecker();
  if (checker === undefined || checker.isClosed) return undefined;
  for (let i = 1; i < args.length; i++) args[i] = primitiveOf(args[i]);
  return new Word(
    checker,
    view,
    integer(args[1], 0),
    region,
    region ? undefined : privateBufferOf(view.buffer),
  );
}
