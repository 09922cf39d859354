import type { RaceAccess, RaceReport } from "./report.js";

const TITLES = {
  "data-race": "Data race",
  "lock-order": "Lock-order inversion",
  "lock-misuse": "Lock misuse",
  "use-after-free": "Use after free",
};

/** A request's URI or a lock's name must not be able to forge a line of the log. */
const printable = (text: string): string =>
  text.replace(/[\p{Cc}\u2028\u2029]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);

function formatAccess({ op, atomic, thread, request, requestLine, locks, stack }: RaceAccess): string[] {
  const who =
    request === null ? "outside a request" : `by request ${request}${requestLine ? ` (${requestLine})` : ""}`;
  const where = thread === 0 ? "on the event loop" : `on thread ${thread}`;
  const holding = locks.length === 0 ? "no lock" : locks.join(", ");
  return [
    `  ${atomic ? "atomic " : ""}${op} ${who} ${where}, holding ${holding}`,
    ...stack.map(({ file, line, column }) => `    at ${file}:${line}:${column}`),
  ];
}

export function formatReport({ kind, message, accesses }: RaceReport): string {
  return [`${TITLES[kind]}: ${message}`, ...accesses.flatMap(formatAccess)].map(printable).join("\n");
}
