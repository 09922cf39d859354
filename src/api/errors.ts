import { ENGINE_PLACES, userFramesFirst } from "./user-frames.js";

/** Every code that a {@link HeddleError} can carry. docs/errors.md says what each means. */
export type HeddleErrorCode =
  | "HEDDLE_INVALID_ARGUMENT"
  | "HEDDLE_INVALID_CALL"
  | "HEDDLE_INVALID_CONFIG"
  | "HEDDLE_INVALID_MODULE"
  | "HEDDLE_MODULE_LOAD_FAILED"
  | "HEDDLE_LISTEN_FAILED"
  | "HEDDLE_SESSION_ABORTED"
  | "HEDDLE_SESSION_ENDED"
  | "HEDDLE_NOT_CLONEABLE"
  | "HEDDLE_BODY_TOO_LARGE"
  | "HEDDLE_BODY_MALFORMED"
  | "HEDDLE_BODY_UNSUPPORTED"
  | "HEDDLE_BODY_CONSUMED"
  | "HEDDLE_HEADERS_TOO_LARGE"
  | "HEDDLE_SPOOL_FAILED"
  | "HEDDLE_FETCH_FAILED"
  | "HEDDLE_FETCH_TIMEOUT"
  | "HEDDLE_FETCH_TOO_LARGE"
  | "HEDDLE_LOCK_MISUSE"
  | "HEDDLE_LOOP_BLOCKED"
  | "HEDDLE_SHM_MISUSE"
  | "HEDDLE_SHM_FULL"
  | "HEDDLE_SHM_UNAVAILABLE"
  | "HEDDLE_STORE_FAILED";

/**
 * The one error class of the engine. Test `code`, which is stable, rather than the message.
 *
 * @example
 * if (error instanceof HeddleError && error.code === "HEDDLE_SESSION_ABORTED") rollBack();
 */
export class HeddleError extends Error {
  readonly code: HeddleErrorCode;

  constructor(code: HeddleErrorCode, message: string, options?: ErrorOptions) {
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, "stackTraceLimit", 0);
    super(message, options);
    this.code = code;
    // Deep enough to get past the engine's own frames. Like any stack, it is written out only if it is read.
    const trace = { name: this.name, message, stack: "" };
    Reflect.set(Error, "stackTraceLimit", limit && limit + 10);
    Error.captureStackTrace(trace, new.target);
    Reflect.set(Error, "stackTraceLimit", limit);
    Object.defineProperty(this, "stack", {
      configurable: true,
      get: () =>
        typeof trace.stack === "string" ? userFramesFirst(trace.stack, ENGINE_PLACES) : trace.stack,
      set: (stack) => Object.assign(trace, { stack }),
    });
  }
}
HeddleError.prototype.name = "HeddleError";

export function hasCode(error: unknown, code: HeddleErrorCode): boolean {
  return error instanceof HeddleError && error.code === code;
}

/** Modules can throw anything, including values that refuse to become strings. */
export function messageOf(error: unknown): string {
  try {
    return error instanceof Error ? error.message : String(error);
  } catch {
    return "a value that is not an Error";
  }
}
