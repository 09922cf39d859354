import { READ, WRITE } from "../shared/access-kind.js";
import { readsAll, writesAll } from "./array-models.js";
import { after, each, integer, type Model, relative, type Value } from "./model.js";
import { asBytes, regionOf, touch } from "./regions.js";

/** The bytes of the number type in a name such as "getUint16" or "readDoubleBE". */
function widthIn(name: string): number | undefined {
  const bits = /\d+/.exec(name)?.[0];
  if (bits !== undefined) return Number(bits) / 8;
  return name.includes("Double") ? 8 : name.includes("Float") ? 4 : undefined;
}

/** With no width of its own, the method takes one after the offset. */
function accessor(kind: number, offsetArgument: number, width: number | undefined): Model {
  return after((self, args, site) => {
    const offset = integer(args[offsetArgument], 0);
    touch(regionOf(self), kind, site, offset, offset + (width ?? integer(args[offsetArgument + 1], 0)));
  });
}

function byPattern(
  prototype: object,
  pattern: RegExp,
  modelOf: (name: string) => Model,
): Record<string, Model> {
  const names = Object.getOwnPropertyNames(prototype).filter((name) => pattern.test(name));
  return Object.fromEntries(names.map((name) => [name, modelOf(name)]));
}

export const DATA_VIEW_MODELS = byPattern(DataView.prototype, /^[gs]et/, (name) =>
  accessor(name.startsWith("get") ? READ : WRITE, 0, widthIn(name)),
);

/** Buffer's methods take an encoding in place of any of their last numbers. */
const position = (value: unknown, absent: number) =>
  typeof value === "string" ? absent : integer(value, absent);

const readsRange = (startArgument: number) =>
  after((self, args, site) => {
    const end = integer(args[startArgument + 1], Infinity);
    touch(regionOf(self), READ, site, integer(args[startArgument], 0), end);
  });

const writesText = after((self, [, offset], site, written) => {
  touch(regionOf(self), WRITE, site, position(offset, 0), position(offset, 0) + written);
});

function needleBytes([needle, ...rest]: Value[]): number {
  if (typeof needle === "number") return 1;
  return Buffer.byteLength(needle, rest.find((argument) => typeof argument === "string") as BufferEncoding);
}

const searchesForward = after((self, args, site, result) => {
  const region = regionOf(self);
  touch(regionOf(args[0]), READ, site);
  if (region === undefined || Object(args[1]) === args[1]) return;
  const start = relative(position(args[1], 0), 0, region.length);
  const found =
    result === true ? Math.max(Reflect.apply(Buffer.prototype.indexOf, self, args), start) : result;
  touch(region, READ, site, start, found === false || found < 0 ? Infinity : found + needleBytes(args));
});

export const BUFFER_MODELS: Record<string, Model> = {
  ...byPattern(Buffer.prototype, /^read[A-Z]/, (name) => accessor(READ, 0, widthIn(name))),
  ...byPattern(Buffer.prototype, /^write[A-Z]/, (name) => accessor(WRITE, 1, widthIn(name))),
  ...byPattern(Buffer.prototype, /.Slice$/, () => readsRange(0)),
  ...byPattern(Buffer.prototype, /.Write$/, () => writesText),
  ...each("toString toLocaleString", readsRange(1)),
  ...each("swap16 swap32 swap64", writesAll),
  ...each("includes indexOf", searchesForward),
  toJSON: readsAll,
  write: writesText,

  lastIndexOf: after((self, args, site, found) => {
    const region = regionOf(self);
    touch(regionOf(args[0]), READ, site);
    if (region === undefined) return;
    const from = position(args[1], Infinity);
    touch(region, READ, site, found, (from < 0 ? region.length + from : from) + needleBytes(args));
  }),

  fill: after((self, [value, start, end], site) => {
    const hasStart = start !== undefined && typeof start !== "string";
    const from = position(start, 0);
    const to = hasStart ? position(end, self.byteLength) : self.byteLength;
    // Of a long pattern, only as much is read as is filled.
    touch(asBytes(value), READ, site, 0, to - from);
    touch(asBytes(self), WRITE, site, from, to);
  }),

  copy: after((self, [target, targetStart, start], site, copied) => {
    touch(regionOf(self), READ, site, integer(start, 0), integer(start, 0) + copied);
    touch(regionOf(target), WRITE, site, integer(targetStart, 0), integer(targetStart, 0) + copied);
  }),

  equals: after((self, [other], site) => {
    if (self.length !== other.length) return;
    touch(regionOf(self), READ, site);
    touch(regionOf(other), READ, site);
  }),

  compare: after((self, [other, otherStart, otherEnd, start, end], site) => {
    touch(regionOf(self), READ, site, integer(start, 0), integer(end, Infinity));
    touch(regionOf(other), READ, site, integer(otherStart, 0), integer(otherEnd, Infinity));
  }),
};
