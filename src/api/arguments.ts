import { inspect } from "node:util";
import { HeddleError } from "./errors.js";

/** @param what names the call and its argument, as in "sleep's ms". */
export function invalidArgument(what: string, expected: string, got: unknown): HeddleError {
  const shown = inspect(got, { depth: 0, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity });
  return new HeddleError("HEDDLE_INVALID_ARGUMENT", `${what} must be ${expected}, but got ${shown}`);
}

export function checkString(what: string, value: unknown): asserts value is string {
  if (typeof value !== "string") throw invalidArgument(what, "a string", value);
}

export function checkBytes(what: string, value: unknown): asserts value is Uint8Array {
  if (!(value instanceof Uint8Array)) throw invalidArgument(what, "a Uint8Array", value);
}

export function checkTextOrBytes(what: string, value: unknown): asserts value is string | Uint8Array {
  if (typeof value !== "string" && !(value instanceof Uint8Array)) {
    throw invalidArgument(what, "a string or a Uint8Array", value);
  }
}

export function checkFunction(what: string, value: unknown): void {
  if (typeof value !== "function") throw invalidArgument(what, "a function", value);
}

export function checkInteger(
  what: string,
  value: unknown,
  min = 0,
  max = Number.MAX_SAFE_INTEGER,
): asserts value is number {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) return;
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  throw invalidArgument(what, `a whole number ${range}`, value);
}

export function checkMilliseconds(what: string, value: unknown): asserts value is number {
  if (typeof value !== "number" || !(value >= 0)) {
    throw invalidArgument(what, "a number of milliseconds, 0 or more", value);
  }
}
