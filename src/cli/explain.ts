import { HeddleError, messageOf } from "../api/errors.js";
import { CommandError } from "./exit-codes.js";

/** What the user is told of a failure. Only one that nobody foresaw needs its stack. */
export function explain(error: unknown): string {
  const foreseen = error instanceof HeddleError || error instanceof CommandError;
  return (!foreseen && error instanceof Error && error.stack) || messageOf(error);
}
