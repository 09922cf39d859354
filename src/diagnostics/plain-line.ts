// Log lines in pino's format, for when pino cannot be loaded or called.
import { format, inspect } from "node:util";

const START = '{"level"';

export function isLogLine(data: string | Uint8Array): boolean {
  return (typeof data === "string" ? data : String.fromCharCode(...data.subarray(0, 8))).startsWith(START);
}

/** @param args as a log call takes them: fields or an error if there are any, then a format and its values. */
export function plainLine(level: string, fields: object, args: unknown[]): string {
  const hasFields = typeof args[0] === "object";
  const error = args[0] instanceof Error ? args[0] : undefined;
  const given = error ? { err: error } : hasFields ? (args[0] as object) : {};
  const words = hasFields ? args.slice(1) : args;
  const head = { level, time: Date.now(), pid: process.pid, ...fields };
  const msg = words.length > 0 ? format(...words) : error?.message;
  try {
    return `${JSON.stringify({ ...head, ...given, msg }, toPlain)}\n`;
  } catch {
    return `${JSON.stringify({ ...head, fields: inspect(given), msg })}\n`;
  }
}

function toPlain(_key: string, value: unknown): unknown {
  if (!(value instanceof Error)) return value;
  return { type: value.constructor.name, ...value, message: value.message, stack: value.stack };
}
