import { invalidArgument } from "../api/arguments.js";
import { HeddleError, type HeddleErrorCode, hasCode } from "../api/errors.js";
import type { Log } from "../api/log.js";
import { sync } from "../notifiers/sync-observer.js";

const STATUS_BY_CODE: Partial<Record<HeddleErrorCode, number>> = {
  HEDDLE_BODY_MALFORMED: 400,
  HEDDLE_BODY_TOO_LARGE: 413,
  HEDDLE_BODY_UNSUPPORTED: 415,
  HEDDLE_SPOOL_FAILED: 507,
};

export function isPromiseLike(value: unknown): value is PromiseLike<unknown> {
  return (
    typeof value === "object" && value !== null && typeof (value as PromiseLike<unknown>).then === "function"
  );
}

const NOT_A_STATUS =
  "append_resp_body returns a count of bytes, not a status: call it without `return`, and put braces around the body of an arrow function";

/**
 * The status that a handler's return value asks for, or 0 for none.
 * @param session shows whether the value is really what an append returned.
 */
export function statusOfResult(result: unknown, session?: { log: Log; lastAppendCount?: number }): number {
  if (result === undefined || result === null || result === 0) return 0;
  const isCount = result === session?.lastAppendCount;
  if (typeof result === "number") {
    if (result < 0) return 500;
    if (Number.isInteger(result) && result >= 200 && result <= 599) {
      // A 404 page of 404 bytes is possible, so the status stands.
      if (isCount && result !== 200)
        session?.log.warn(
          "The handler returned %d, the size of its last append. If that is a slip: %s",
          result,
          NOT_A_STATUS,
        );
      return result;
    }
  }
  const error = invalidArgument("What a handler returns", "nothing, 0 or an HTTP status", result);
  if (!Number.isInteger(result)) throw error;
  throw new HeddleError(error.code, `${error.message}. ${NOT_A_STATUS}`);
}

function statusOfError(error: unknown): number {
  if (isShortage(error)) return 503;
  if (!(error instanceof HeddleError)) return 500;
  // A thread gets the loop's errors without their causes, but these two quote the system's.
  const quotesSystem = /^HEDDLE_(SPOOL|STORE|FETCH)_FAILED$/.test(error.code);
  return quotesSystem && /\bE[MN]FILE\b/.test(error.message) ? 503 : (STATUS_BY_CODE[error.code] ?? 500);
}

/** The process or the machine is out of file descriptors, which passes. */
function isShortage(error: unknown): boolean {
  try {
    const { code } = error as NodeJS.ErrnoException;
    return code === "EMFILE" || code === "ENFILE";
  } catch {
    return false;
  }
}

/** Logs what a module's callback threw, and gives the status to answer with. */
export function reportThrow(log: Log, error: unknown, where: string): number {
  const status = statusOfError(error);
  if (hasCode(error, "HEDDLE_SESSION_ABORTED")) log.debug("%s unwound: the request was cancelled", where);
  else if (status < 500) log.info("Refused with %d: %s", status, (error as Error).message);
  else logError(log, error, `${where} failed`);
  return status;
}

/** Logs a thrown value, however unwilling it is to be serialized. */
export function logError(log: Log, error: unknown, message: string): void {
  if (sync.scheduler?.threw(error)) return;
  try {
    log.error({ err: error }, "%s", message);
  } catch {
    log.error("%s, with a value that cannot be logged", message);
  }
}

export function warnOfHeldLocks(log: Log, locks: string[]): void {
  log.warn("The request ended with %s still held; released", locks.join(" and "));
}
