import type { Site } from "../reports/sites.js";

// biome-ignore lint/suspicious/noExplicitAny: a model is given whatever the module passed
export type Value = any;
export type Native = (...args: Value[]) => Value;

/** Calls a function that is not instrumented, and checks the accesses that the call is known to make. */
export type Model = (native: Native, self: Value, args: Value[], site: Site) => unknown;

/** A model that checks once the call has returned, so that a call that throws counts for nothing. */
export function after(check: (self: Value, args: Value[], site: Site, result: Value) => void): Model {
  return (native, self, args, site) => {
    const result = Reflect.apply(native, self, args);
    check(self, args, site, result);
    return result;
  };
}

/** An argument as an integer. An object gives NaN, since its `valueOf` must not run a second time. */
export function integer(value: unknown, absent: number): number {
  if (value === undefined) return absent;
  if (typeof value === "number") return Math.trunc(value) || 0;
  return Object(value) === value || typeof value === "symbol" ? NaN : Math.trunc(Number(value)) || 0;
}

/** An index that counts from the end when it is negative, as in `slice`. */
export function relative(value: unknown, absent: number, length: number): number {
  const index = integer(value, absent);
  return index < 0 ? Math.max(length + index, 0) : Math.min(index, length);
}

/** Gives the same model to several names. */
export const each = (names: string, model: Model): Record<string, Model> =>
  Object.fromEntries(names.split(" ").map((name) => [name, model]));
