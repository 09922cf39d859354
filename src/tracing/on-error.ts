import { hasCode } from "../api/errors.js";
import type { Log } from "../api/log.js";
import type { Module } from "../api/module.js";
import type { Session } from "../api/session.js";
import { isPromiseLike, logError, reportThrow } from "../session/handler-outcome.js";

/** `reportThrow` for a module's own code. A fault that is not the client's also goes to the module's `on_error`. */
export function reportModuleThrow(module: Module, session: Session, error: unknown, where: string): number {
  const status = reportThrow(session.log, error, where);
  if (status >= 500 && !hasCode(error, "HEDDLE_SESSION_ABORTED"))
    callOnError(module, error, session, session.log);
  return status;
}

export function callOnError(module: Module, error: unknown, session: Session | undefined, log: Log): void {
  const report = (failure: unknown): void => logError(log, failure, "on_error failed");
  try {
    const result = module.on_error?.(error, session);
    if (isPromiseLike(result)) result.then(undefined, report);
  } catch (failure) {
    report(failure);
  }
}
