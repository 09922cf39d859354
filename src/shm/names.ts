import { invalidArgument } from "../api/arguments.js";
import { HeddleError } from "../api/errors.js";

const MAX_NAME_LENGTH = 1024;

/** @param call is the `api` call that was given the name. */
export function checkName(call: string, name: unknown): asserts name is string {
  if (typeof name === "string" && name.length > 0 && name.length <= MAX_NAME_LENGTH) return;
  throw invalidArgument(`${call}'s name`, `a string of 1 to ${MAX_NAME_LENGTH} characters`, name);
}

export function sizeMismatch(call: string, name: string, first: number, now: number): HeddleError {
  const quoted = JSON.stringify(name);
  return new HeddleError(
    "HEDDLE_SHM_MISUSE",
    `${call}(${quoted}, ${now}) does not match the earlier ${call}(${quoted}, ${first}). Use one number, or another name`,
  );
}
