// The kinds of value that a configuration holds. Each says in plain words what it expected.
import { inspect } from "node:util";
import * as v from "valibot";
import { suggestion } from "../api/nearest.js";
import { readCount, readDuration, readSize } from "./quantities.js";

/** The longest that a Node timer can wait. */
const MAX_DELAY = 2 ** 31 - 1;

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** A value that `read` understands, and turns into its final form. */
export function value<T>(
  expected: string,
  read: (input: unknown) => T | undefined,
): v.GenericSchema<unknown, T> {
  const describe = ({ input }: { input: unknown }): string => {
    const shown = inspect(input, { depth: 0, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity });
    return `expected ${expected}, but got ${shown}`;
  };
  return v.pipe(
    v.custom((input) => read(input) !== undefined, describe),
    v.transform((input) => read(input) as T),
  );
}

const within = (number: number | undefined, min: number, max: number): number | undefined =>
  Number.isInteger(number) && Number(number) >= min && Number(number) <= max ? number : undefined;

export const integer = (min: number, max: number) =>
  value(`a whole number from ${min} to ${max}`, (input) => within(readCount(input), min, max));

export const size = (min = 0, max = Number.MAX_SAFE_INTEGER) => {
  const range = max < Number.MAX_SAFE_INTEGER ? `, from ${min} to ${max} bytes` : "";
  return value(`a size in bytes or such as "16MiB"${range}`, (input) => within(readSize(input), min, max));
};

export const duration = (min = 1) =>
  value(`a time in milliseconds or such as "30s", from ${min} ms to 24 days`, (input) =>
    within(readDuration(input), min, MAX_DELAY),
  );

export const text = (expected: string, test: (text: string) => boolean = () => true) =>
  value(expected, (input) => {
    const trimmed = typeof input === "string" ? input.trim() : "";
    return trimmed !== "" && !trimmed.includes("\0") && test(trimmed) ? trimmed : undefined;
  });

const SWITCHES = new Map([
  ...["true", "on", "yes", "1"].map((word) => [word, true] as const),
  ...["false", "off", "no", "0"].map((word) => [word, false] as const),
]);

export const flag = value("true or false", (input) =>
  typeof input === "object" ? undefined : SWITCHES.get(String(input).trim().toLowerCase()),
);

export const oneOf = <T extends string>(words: readonly T[]) =>
  value(`one of ${words.join(", ")}`, (input) =>
    words.find((word) => typeof input === "string" && word === input.trim().toLowerCase()),
  );

const anObject = value("an object", (input) => (isObject(input) ? input : undefined));

/** An object with these keys and no others. */
export function section<Entries extends v.ObjectEntries>(entries: Entries) {
  const describe = (issue: v.StrictObjectIssue): string =>
    issue.expected === "never"
      ? `unknown key. ${suggestion(String(issue.input), Object.keys(entries))}`
      : "this key is required";
  return v.pipe(anObject, v.strictObject(entries, describe));
}

/** An object whose keys the user chooses. */
export function byName<Item extends v.GenericSchema>(item: Item) {
  // valibot would pass over these keys in silence.
  const reserved = (input: object) =>
    ["__proto__", "constructor", "prototype"].find((key) => Object.hasOwn(input, key));
  return v.pipe(
    anObject,
    v.check(
      (input) => !reserved(input),
      ({ input }) => `"${reserved(input)}" cannot be used as a name`,
    ),
    v.record(v.string(), item),
  );
}

export function list<Item extends v.GenericSchema>(item: Item) {
  return v.pipe(
    value("a list, in [ ]", (input) => (Array.isArray(input) ? input : undefined)),
    v.array(item),
  );
}
