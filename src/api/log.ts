/** Called as in pino: an optional object of fields or an error, then a printf-style message. */
export interface LogFunction {
  (fields: object, message?: string, ...values: unknown[]): void;
  (message: string, ...values: unknown[]): void;
  (error: unknown): void;
}

/**
 * A logger, called as in pino.
 * @example
 * session.log.info({ user }, "signed in after %d tries", tries);
 */
export interface Log {
  error: LogFunction;
  warn: LogFunction;
  notice: LogFunction;
  info: LogFunction;
  debug: LogFunction;
}
