import { READ, WRITE } from "../shared/access-kind.js";
import { after, each, integer, type Model, relative, type Value } from "./model.js";
import { bytesOf, regionOf, touch, touchElement } from "./regions.js";

const lengthOf = (view: unknown): number => bytesOf(view)?.length ?? 0;

export const readsAll = after((self, _, site) => touch(regionOf(self), READ, site));
export const writesAll = after((self, _, site) => touch(regionOf(self), WRITE, site));

export const readsSlice = after((self, [start, end], site) => {
  const length = lengthOf(self);
  touch(bytesOf(self), READ, site, relative(start, 0, length), relative(end, length, length));
});

/** Each element is read just before its callback, which may take or drop a lock. */
function visits(indexArgument: number, firstUnvisited?: (length: number) => number): Model {
  return (native, self, args, site) => {
    const region = regionOf(self);
    const [callback, ...rest] = args;
    if (region === undefined || typeof callback !== "function") return Reflect.apply(native, self, args);
    if (firstUnvisited !== undefined && args.length < 2)
      touchElement(region, firstUnvisited(region.length), READ, site);
    function checked(this: unknown, ...passed: unknown[]) {
      touchElement(region as NonNullable<typeof region>, passed[indexArgument], READ, site);
      return Reflect.apply(callback, this, passed);
    }
    return Reflect.apply(native, self, [checked, ...rest]);
  };
}

const searchesForward = after((self, [wanted, from], site, result) => {
  const region = regionOf(self);
  if (region === undefined) return;
  const start = relative(from, 0, region.length);
  let found = result;
  if (typeof result === "boolean") {
    const matches = (element: Value, i: number) =>
      i >= start && (element === wanted || Object.is(element, wanted));
    // Another thread may have changed the match since, and then only the first element is surely read.
    found = result ? Math.max(Uint8Array.prototype.findIndex.call(self, matches), start) : -1;
  }
  touch(region, READ, site, start, found < 0 ? Infinity : found + 1);
});

/** Typed arrays' methods, by name. Array's methods of these names touch the same elements. */
export const ARRAY_MODELS: Record<string, Model> = {
  ...each("join toString toLocaleString toReversed toSorted", readsAll),
  ...each("reverse sort", writesAll),
  ...each("every filter find findIndex findLast findLastIndex forEach map some", visits(1)),
  ...each("includes indexOf", searchesForward),
  reduce: visits(2, () => 0),
  reduceRight: visits(2, (length) => length - 1),
  slice: readsSlice,

  at: after((self, [at], site) => {
    const index = integer(at, 0) < 0 ? lengthOf(self) + integer(at, 0) : integer(at, 0);
    touch(regionOf(self), READ, site, index, index + 1);
  }),

  with: after((self, [at], site) => {
    const index = relative(at, 0, lengthOf(self));
    touch(regionOf(self), READ, site, 0, index);
    touch(regionOf(self), READ, site, index + 1);
  }),

  lastIndexOf: after((self, args, site, found) => {
    const from = args.length > 1 ? integer(args[1], 0) : Infinity;
    touch(regionOf(self), READ, site, found, (from < 0 ? lengthOf(self) + from : from) + 1);
  }),

  fill: after((self, [, start, end], site) => {
    const length = lengthOf(self);
    touch(regionOf(self), WRITE, site, relative(start, 0, length), relative(end, length, length));
  }),

  copyWithin: after((self, [target, start, end], site) => {
    const length = lengthOf(self);
    const to = relative(target, 0, length);
    const from = relative(start, 0, length);
    const count = Math.min(relative(end, length, length) - from, length - to);
    touch(regionOf(self), READ, site, from, from + count);
    touch(regionOf(self), WRITE, site, to, to + count);
  }),

  set: after((self, [source, offset], site) => {
    const region = regionOf(self);
    touch(regionOf(source), READ, site);
    if (region !== undefined)
      touch(region, WRITE, site, integer(offset, 0), integer(offset, 0) + source.length);
  }),
};
