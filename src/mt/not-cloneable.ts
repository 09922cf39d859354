import { HeddleError, messageOf } from "../api/errors.js";

function whyNotCloneable(value: unknown): string | undefined {
  try {
    structuredClone(value);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

function pathToCulprit(value: unknown, seen: Set<unknown>): string {
  if (typeof value !== "object" || value === null) return "";
  seen.add(value);
  for (const [key, member] of value instanceof Map || value instanceof Set
    ? value.entries()
    : Object.entries(value)) {
    if (!seen.has(member) && whyNotCloneable(member))
      return `.${typeof key === "string" ? key : "(entry)"}${pathToCulprit(member, seen)}`;
  }
  return "";
}

/** Names the part of a value that stopped it from crossing between threads. */
export function notCloneable(what: string, value: unknown, cause: unknown): HeddleError {
  const message = `${what} cannot cross between threads, because of value${pathToCulprit(value, new Set())}: ${messageOf(cause)}`;
  return new HeddleError("HEDDLE_NOT_CLONEABLE", `${message} Use plain data, or a SharedArrayBuffer.`, {
    cause,
  });
}
