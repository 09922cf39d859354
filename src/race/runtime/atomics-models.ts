import type { Checker } from "../check/checker.js";
import { likelyChecker } from "../check/live-checkers.js";
import type { Site } from "../reports/sites.js";
import { ATOMIC, READ, WRITE } from "../shared/access-kind.js";
import type { SyncClock } from "../shared/sync-clocks.js";
import { each, integer, type Model, type Value } from "./model.js";
import { type Region, regionOf, touchElement } from "./regions.js";

/** The word of an Atomics call. All the words of shared memory that is not checked count as one. */
class Word {
  readonly entry: SyncClock;

  constructor(
    readonly checker: Checker,
    private readonly region: Region | undefined,
    private readonly index: number,
  ) {
    this.entry = this.clock(1);
  }

  /** What `notify` passes to those that it wakes. */
  get wakeUps(): SyncClock {
    return this.clock(-1);
  }

  get isExact(): boolean {
    return this.region !== undefined && !this.entry.isCrowded;
  }

  check(kind: number, site: Site): void {
    if (this.region !== undefined) touchElement(this.region, this.index, kind | ATOMIC, site);
  }

  acquire(entry: SyncClock): void {
    this.guarded(entry, () => this.checker.actor.acquire(entry.clock));
  }

  guarded<T>(entry: SyncClock, step: () => T): T {
    this.checker.state.guards.enter(entry.guard);
    try {
      return step();
    } finally {
      this.checker.state.guards.leave(entry.guard);
    }
  }

  private clock(sign: number): SyncClock {
    const { region, checker } = this;
    if (region === undefined) return checker.state.atomicClocks.find(0, 0);
    return checker.state.atomicClocks.find(
      sign * region.memory.number,
      (region.byteOffset + this.index * region.unit) | 0,
    );
  }
}

const isObject = (value: unknown) =>
  (typeof value === "object" && value !== null) || typeof value === "function";
const primitiveOf = (value: Value) => (isObject(value) ? -(-value) : value);

/** It also runs the arguments' `valueOf`, which must not run under a guard. */
function wordOf(args: Value[]): Word | undefined {
  const region = regionOf(args[0]);
  if (region === undefined && !(ArrayBuffer.isView(args[0]) && args[0].buffer instanceof SharedArrayBuffer)) {
    return undefined;
  }
  const checker = region?.memory.checker ?? likelyChecker();
  if (checker === undefined || checker.isClosed) return undefined;
  for (let i = 1; i < args.length; i++) args[i] = primitiveOf(args[i]);
  checker.shake(checker.actor);
  return new Word(checker, region, integer(args[1], 0));
}

/**
 * The operation, its check and its edges are one step under the word's guard. So a load acquires from exactly
 * the store that it saw, and whoever acquires finds this access in the shadow already.
 */
function operation(reads: boolean, wrote: (args: Value[], result: unknown) => boolean): Model {
  return (native, self, args, site) => {
    const word = wordOf(args);
    if (word === undefined) return Reflect.apply(native, self, args);
    const { checker, entry } = word;
    return word.guarded(entry, () => {
      const result = Reflect.apply(native, self, args);
      const { actor } = checker;
      if (reads) actor.acquire(entry.clock);
      const isWrite = wrote(args, result);
      word.check(isWrite ? WRITE : READ, site);
      // Nobody can see an earlier store any more, so a plain store passes on nothing of it.
      if (!reads && word.isExact) entry.clock.fill(0);
      if (isWrite) checker.release(actor, entry.clock);
      return result;
    });
  };
}

function exchanged([view, , expected]: Value[], found: unknown): boolean {
  if (typeof found === "bigint") return BigInt.asUintN(64, found) === BigInt.asUintN(64, BigInt(expected));
  return ((found as number) ^ expected) << (32 - 8 * view.BYTES_PER_ELEMENT) === 0;
}

/** A wait loads the word, and one that is woken comes after the `notify`. */
const waits: Model = (native, self, args, site) => {
  const word = wordOf(args);
  const result = Reflect.apply(native, self, args);
  if (word === undefined) return result;
  const finish = (outcome: unknown) => {
    if (outcome === "ok") word.acquire(word.wakeUps);
    word.acquire(word.entry);
  };
  const outcome = typeof result === "string" ? result : result.value;
  finish(outcome);
  word.check(READ, site);
  if (outcome instanceof Promise) void outcome.then(finish);
  return result;
};

export const ATOMICS_MODELS: Record<string, Model> = {
  ...each(
    "add and exchange or sub xor",
    operation(true, () => true),
  ),
  ...each("wait waitAsync", waits),
  compareExchange: operation(true, exchanged),
  load: operation(true, () => false),
  store: operation(false, () => true),
  notify(native, self, args) {
    const word = wordOf(args);
    if (word === undefined) return Reflect.apply(native, self, args);
    const { checker, wakeUps } = word;
    return word.guarded(wakeUps, () => {
      const woken = Reflect.apply(native, self, args);
      if (woken > 0) checker.release(checker.actor, wakeUps.clock);
      return woken;
    });
  },
};
