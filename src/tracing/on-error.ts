import { hasCode } from "../api/errors.js";
import type { Module } from "../api/module.js";
import type { Session } from "../api/session.js";
import { isPromiseLike, logError, reportThrow } from "../session/handler-outcome.js";

/** `reportThrow` for a module's own code. A fault that is not the client's also goes to the module's `on_error`. */
export function reportModuleThrow(module: Module, session: Session, error: unknown, where: string): number {
  const status = reportThrow(session.log, error, where);
  if (!module.on_error || status < 500 || hasCode(error, "HEDDLE_SESSION_ABORTED")) return status;
  const report = (failure: unknown): void => logError(session.log, failure, "on_error failed");
  try {
    const result = module.on_error(error, session);
    if (isPromiseLike(result)) result.then(undefined, report);
  } catch (failure) {
    report(failure);
  }
  return status;
}
