import type { Site } from "../reports/sites.js";
import { READ, WRITE } from "../shared/access-kind.js";
import type { Model, Native, Value } from "./model.js";
import { modelOf, OTHER_METHODS, VIEW_METHODS } from "./models.js";
import { type Region, touchElement } from "./regions.js";

// Each of these takes an object's place for one expression. No module ever gets hold of one.

/** For `object.method(...)`: every method of it makes the one call that it was made for. */
export class PendingCall {
  constructor(
    readonly model: Model,
    readonly native: Native,
    readonly self: unknown,
    readonly site: Site,
  ) {}
}

function makeCall(this: PendingCall, ...args: unknown[]): unknown {
  return this.model(this.native, this.self, args, this.site);
}
for (const name of [...VIEW_METHODS, ...OTHER_METHODS]) {
  Object.defineProperty(PendingCall.prototype, name, { value: makeCall });
}

/** For `object[key](...)`. */
export function anyMethodOf(self: Value, site: Site): unknown {
  const get = (_: object, key: PropertyKey) => {
    const native = self[key];
    if (typeof native !== "function") return native;
    const model = modelOf(native);
    return (...args: unknown[]) =>
      model ? model(native, self, args, site) : Reflect.apply(native, self, args);
  };
  return new Proxy({}, { get });
}

export const viewsBehind = new WeakMap<object, unknown>();

/** For `view[key]` in a pattern, an optional chain or a logical assignment. */
export function elementsOf(view: Value, region: Region, site: Site): object {
  const standIn = new Proxy(view, {
    get(_, key) {
      touchElement(region, key, READ, site);
      return view[key];
    },
    set(_, key, value) {
      touchElement(region, key, WRITE, site);
      return Reflect.set(view, key, value);
    },
  });
  viewsBehind.set(standIn, view);
  return standIn;
}

/** For a missing value in the middle of an optional chain, which must throw though a `?.` now follows it. */
export function failingLike(missing: Value): object {
  return new Proxy({}, { get: (_, key) => missing[key] });
}
