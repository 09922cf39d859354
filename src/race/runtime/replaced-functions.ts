// Functions that touch a view which they are handed, and that code reaches under any name: imported as another,
// kept in an object, or called as `(0, fs.readSync)(...)`. No rewrite can follow them, so they are replaced.
import crypto from "node:crypto";
import fs from "node:fs";
import { callerSite } from "../reports/sites.js";
import { READ, WRITE } from "../shared/access-kind.js";
import { assigns, reads, readsList } from "./library-models.js";
import { after, each, integer, type Model, type Native, type Value } from "./model.js";
import { asBytes, bytesOf, regionOf, touch, touchElement } from "./regions.js";
import { Replacements } from "./replacements.js";

type Check = (self: Value, args: Value[], site: string, result: Value) => void;

/** As `fs.readSync(fd, buffer, offset or options)`. `fs.read` also takes `{ buffer, offset }`. */
function bytesMoved(kind: number, first: number): Check {
  return (_, args, site, count) => {
    const options = ArrayBuffer.isView(args[first]) ? args[first + 1] : args[first];
    const buffer = ArrayBuffer.isView(args[first]) ? args[first] : options?.buffer;
    const offset = integer(typeof options === "object" ? options?.offset : options, 0) || 0;
    touch(asBytes(buffer), kind, site, offset, offset + count);
  };
}

function listFilled(first: number): Check {
  return (_, args, site, count) => {
    let left = count;
    for (const view of args[first]) {
      touch(asBytes(view), WRITE, site, 0, left);
      left -= view.byteLength;
    }
  };
}

const randomFilled: Check = (_, [buffer, ...rest], site) => {
  const [offset, size] = rest.filter((argument) => typeof argument !== "function");
  touch(bytesOf(buffer), WRITE, site, integer(offset, 0), integer(offset, 0) + integer(size, Infinity));
};

/** The access counts as made just before the callback. */
const calledBack =
  (check: Check): Model =>
  (native, self, args, site) => {
    const callback = args.at(-1);
    if (typeof callback !== "function") return Reflect.apply(native, self, args);
    function checked(this: unknown, ...results: unknown[]) {
      if (!results[0]) check(self, args, site, results[1]);
      return Reflect.apply(callback, this, results);
    }
    return Reflect.apply(native, self, [...args.slice(0, -1), checked]);
  };

const resolved =
  (check: Check): Model =>
  (native, self, args, site) =>
    Reflect.apply(native, self, args).then((result: Value) => {
      check(self, args, site, result.bytesRead ?? result.bytesWritten);
      return result;
    });

const element = (kind: number, view = 0) =>
  after((_, args, site) => {
    const region = regionOf(args[view]);
    if (region !== undefined) touchElement(region, args[1], kind, site);
  });

const defines = after((_, [view, descriptors], site) => {
  const region = regionOf(view);
  if (region !== undefined)
    for (const key of Object.keys(descriptors)) touchElement(region, key, WRITE, site);
});

const REPLACED: [holder: Value, models: Record<string, Model>][] = [
  [
    Reflect,
    {
      // With a receiver, that is what is written.
      set: (native, self, args, site) => element(WRITE, args.length > 3 ? 3 : 0)(native, self, args, site),
      defineProperty: element(WRITE),
      ...each("get getOwnPropertyDescriptor", element(READ)),
      construct: after((_, [, args], site, result) => {
        if (ArrayBuffer.isView(result) && !regionOf(result)) touch(regionOf(args[0]), READ, site);
      }),
    },
  ],
  [
    Object,
    {
      assign: assigns,
      defineProperty: element(WRITE),
      defineProperties: defines,
      getOwnPropertyDescriptor: element(READ),
    },
  ],
  [
    TextEncoder.prototype,
    { encodeInto: after((_, [, view], site, { written }) => touch(regionOf(view), WRITE, site, 0, written)) },
  ],
  [
    crypto,
    {
      timingSafeEqual: reads(0, 1),
      randomFillSync: after(randomFilled),
      randomFill: calledBack(randomFilled),
    },
  ],
  [Object.getPrototypeOf(crypto.webcrypto), { getRandomValues: after(randomFilled) }],
  [
    fs,
    {
      readSync: after(bytesMoved(WRITE, 1)),
      readvSync: after(listFilled(1)),
      read: calledBack(bytesMoved(WRITE, 1)),
      readv: calledBack(listFilled(1)),
      writeSync: after(bytesMoved(READ, 1)),
      write: calledBack(bytesMoved(READ, 1)),
      writevSync: (native, self, args, site) =>
        readsList(() => Reflect.apply(native, self, args), self, [args[1]], site),
      ...each("writeFileSync appendFileSync", reads(1)),
    },
  ],
];

const FILE_HANDLE: Record<string, Model> = {
  read: resolved(bytesMoved(WRITE, 0)),
  readv: resolved(listFilled(0)),
  write: resolved(bytesMoved(READ, 0)),
};

/** Reflection must run no getter or trap, so only Node's functions have lists and options looked into. */
function holdsChecked(value: Value, looksInside: boolean): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (bytesOf(value) !== undefined) return true;
  if (!looksInside || ArrayBuffer.isView(value)) return false;
  return Array.isArray(value) ? value.some(regionOf) : regionOf(value.buffer) !== undefined;
}

/** Returns the way to put the functions back. */
export function replaceFunctions(): () => void {
  const replacements = new Replacements();
  function replace(holder: Value, models: Record<string, Model>): void {
    for (const [name, model] of Object.entries(models)) {
      const looksInside = name === "construct" || (holder !== Reflect && holder !== Object);
      replacements.wrap(holder, name, (native: Native, self, args) => {
        const site = args.some((each) => holdsChecked(each, looksInside)) ? callerSite(true) : undefined;
        return site === undefined ? Reflect.apply(native, self, args) : model(native, self, args, site);
      });
    }
  }
  for (const [holder, models] of REPLACED) replace(holder, models);

  // The class of file handles can be reached only through one of them.
  let knowsHandles = false;
  replacements.wrap(fs.promises, "open", async (native, self, args) => {
    const handle = await Reflect.apply(native, self, args);
    if (!knowsHandles && !replacements.isUndone) replace(Object.getPrototypeOf(handle), FILE_HANDLE);
    knowsHandles = true;
    return handle;
  });
  return replacements.publish();
}
