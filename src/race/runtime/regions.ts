import { isDataView, isSharedArrayBuffer } from "node:util/types";
import { NO_STAMP } from "../check/actor.js";
import { type Memory, memoryOf } from "../check/checker.js";
import { currentActor } from "../check/current-actor.js";
import type { Site } from "../reports/sites.js";
import { WRITE } from "../shared/access-kind.js";

/** The part of a checked buffer that a view shows. */
export interface Region {
  readonly memory: Memory;
  readonly byteOffset: number;
  /** Bytes in an element. It is 1 for a DataView. */
  readonly unit: number;
  /** Elements. */
  readonly length: number;
  /** False of a DataView and of a bare buffer, where `[i]` is an ordinary property. */
  readonly isIndexed: boolean;
  /**
   * For each element, the stamp of the last epoch in which this thread read it, plus 1 if it wrote it. An access
   * that finds its own stamp needs no check. It is empty until the view has been used a few times.
   */
  stamps: Int32Array;
  uses: number;
}

const NO_STAMPS = new Int32Array(0);
const USES_BEFORE_STAMPS = 16;
const MAX_STAMPS = 1 << 22;

export const TypedArrayPrototype: Uint8Array = Object.getPrototypeOf(Uint8Array.prototype);

/** A subclass may have getters of its own for these, and checking must not run them. */
function gettersOf(prototype: object) {
  const getter = <T>(name: string) =>
    Object.getOwnPropertyDescriptor(prototype, name)?.get as (this: ArrayBufferView) => T;
  return {
    buffer: getter<ArrayBufferLike>("buffer"),
    byteOffset: getter<number>("byteOffset"),
    byteLength: getter<number>("byteLength"),
    length: getter<number>("length") ?? getter<number>("byteLength"),
  };
}
const OF_ARRAYS = gettersOf(TypedArrayPrototype);
const OF_DATA_VIEWS = gettersOf(DataView.prototype);

const { isView } = ArrayBuffer;
/** Null is for a view of private memory. A view of unknown shared memory is left out, as it may get a label yet. */
const regions = new WeakMap<object, Region | null>();
// Loops use one or two views at a time, and these spare them the look-up.
const recent = {
  view: undefined as unknown,
  region: undefined as Region | undefined,
  otherView: undefined as unknown,
  otherRegion: undefined as Region | undefined,
};

/** Returns nothing for any value but a view of checked memory. */
export function regionOf(value: unknown): Region | undefined {
  if (value === recent.view) return recent.region;
  if (!isView(value)) return undefined;
  return value === recent.otherView ? recent.otherRegion : lookUp(value);
}

function lookUp(view: ArrayBufferView): Region | undefined {
  let region = regions.get(view);
  if (region === undefined) {
    region = measure(view);
    if (region === undefined) return undefined;
    regions.set(view, region);
  }
  recent.otherView = recent.view;
  recent.otherRegion = recent.region;
  recent.view = view;
  recent.region = region ?? undefined;
  return recent.region;
}

function measure(view: ArrayBufferView): Region | null | undefined {
  const isIndexed = !isDataView(view);
  const get = isIndexed ? OF_ARRAYS : OF_DATA_VIEWS;
  const buffer = get.buffer.call(view);
  const memory = memoryOf(buffer);
  if (memory === undefined) return isSharedArrayBuffer(buffer) ? undefined : null;
  const length = get.length.call(view);
  const unit = get.byteLength.call(view) / length || 1;
  return {
    memory,
    byteOffset: get.byteOffset.call(view),
    unit,
    length,
    isIndexed,
    stamps: NO_STAMPS,
    uses: 0,
  };
}

/** As {@link regionOf}, but a SharedArrayBuffer itself will do too. */
export function bytesOf(value: unknown): Region | undefined {
  const memory = memoryOf(value as object);
  if (memory === undefined) return regionOf(value);
  return {
    memory,
    byteOffset: 0,
    unit: 1,
    length: (value as SharedArrayBuffer).byteLength,
    isIndexed: false,
    stamps: NO_STAMPS,
    uses: 0,
  };
}

/** For calls that count in bytes, whatever the view's elements are. */
export function asBytes(value: unknown): Region | undefined {
  const region = bytesOf(value);
  return region && { ...region, unit: 1, length: region.length * region.unit, stamps: NO_STAMPS };
}

/** Checks the elements from `start` up to `end`. A bound that is NaN checks nothing. */
export function touch(region: Region | undefined, kind: number, site: Site, start = 0, end = Infinity): void {
  if (region === undefined) return;
  const from = Math.max(start, 0);
  const count = Math.min(end, region.length) - from;
  const { memory, unit } = region;
  if (count > 0) memory.checker.access(memory, region.byteOffset + from * unit, count * unit, kind, site);
}

/** The element that `view[key]` names, or -1. */
function elementOf(region: Region, key: unknown): number {
  const index = typeof key === "number" ? key : numberSpelledBy(key);
  return region.isIndexed && Number.isInteger(index) && index >= 0 && index < region.length ? index : -1;
}

function numberSpelledBy(key: unknown): number {
  if (typeof key === "bigint") return Number(key);
  return typeof key === "string" && String(Number(key)) === key ? Number(key) : -1;
}

export function touchElement(region: Region, key: unknown, kind: number, site: Site): void {
  const index = elementOf(region, key);
  const { memory, unit } = region;
  if (index < 0) return;
  const isRemembered = memory.checker.access(memory, region.byteOffset + index * unit, unit, kind, site);
  if (!isRemembered || kind > WRITE) return;
  if (++region.uses === USES_BEFORE_STAMPS) region.stamps = stampsFor(region);
  const { stamp } = memory.checker.actor;
  if (index < region.stamps.length && stamp !== NO_STAMP && region.stamps[index] !== stamp + WRITE)
    region.stamps[index] = stamp + kind;
}

function stampsFor({ memory, unit, byteOffset, length }: Region): Int32Array {
  const first = byteOffset / unit;
  const needed = Math.min(first + length, MAX_STAMPS);
  let stamps = memory.stamps[unit];
  if (stamps === undefined || stamps.length < needed) {
    stamps = new Int32Array(Math.min(2 ** Math.ceil(Math.log2(needed)), MAX_STAMPS));
    memory.stamps[unit] = stamps;
  }
  return stamps.subarray(first, first + length);
}

/**
 * Whether `value[key]` repeats what the running actor has done in this epoch, in which case it is only counted.
 * Loops live on this, so it looks at the latest two views alone, and is small enough to inline.
 */
export function isRepeat(value: unknown, key: unknown, kind: number): boolean {
  const region =
    value === recent.view ? recent.region : value === recent.otherView ? recent.otherRegion : undefined;
  if (region === undefined || typeof key !== "number") return false;
  return isStamped(region, key, kind);
}

export function isStamped({ stamps, memory: { checker } }: Region, index: number, kind: number): boolean {
  // No two actors of a thread share a stamp, so it does not matter whose detector this one belongs to.
  const { stamp } = currentActor() ?? checker.background;
  if (index >= stamps.length || (stamps[index] | (WRITE - kind)) !== stamp + WRITE) return false;
  checker.state.countAccess();
  if (kind === WRITE) checker.notePlainWrite();
  return true;
}
