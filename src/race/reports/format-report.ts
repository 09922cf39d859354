import type { RaceAccess, RaceFrame, RaceReport, RaceSchedule, RaceStep } from "./report.js";

export const TITLES: Record<RaceReport["kind"], string> = {
  "data-race": "Data race",
  "lock-order": "Lock-order inversion",
  "lock-misuse": "Lock misuse",
  "use-after-free": "Use after free",
  "uncaught-error": "Uncaught error",
  deadlock: "Deadlock",
  hang: "Hang",
  "failed-check": "Failed check",
};

const STEPS_SHOWN = 60;
/** How these hand out tasks would bury the steps that matter. */
const POOL_PACKAGE = /node_modules[\\/](piscina|tinypool)[\\/]/;

/** A request's URI or a lock's name must not be able to forge a line of the log. */
const printable = (text: string): string =>
  text.replace(/[\p{Cc}\u2028\u2029]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);

const placeOf = ({ file, line, column }: RaceFrame): string => `${file}:${line}:${column}`;

/** As in `request 2 (GET /) on thread 1`. A program has no requests. */
export function formatWho(who: Pick<RaceStep, "thread" | "request" | "requestLine">): string {
  const { thread, request, requestLine } = who;
  if (request === null) return thread === 0 ? "main thread" : `thread ${thread}`;
  return `request ${request}${requestLine ? ` (${requestLine})` : ""} ${where(thread)}`;
}

const where = (thread: number): string => (thread === 0 ? "on the event loop" : `on thread ${thread}`);

function formatAccess(access: RaceAccess, isProgram: boolean): string[] {
  const { op, atomic, thread, request, locks, stack } = access;
  const who =
    request === null && !isProgram ? `outside a request ${where(thread)}` : `by ${formatWho(access)}`;
  const holding = locks.length > 0 ? `, holding ${locks.join(", ")}` : isProgram ? "" : ", holding no lock";
  return [
    `  ${atomic ? "atomic " : ""}${op} ${who}${holding}`,
    ...stack.map((frame) => `    at ${placeOf(frame)}`),
  ];
}

function formatSchedule({ steps, earlierSteps, replay, isRepeatable }: RaceSchedule): string[] {
  const rows: { number: number; who: string; text: string; times: number }[] = [];
  for (const [index, step] of steps.entries()) {
    const pool = POOL_PACKAGE.exec(step.at?.file ?? "")?.[1];
    const text = pool ? `a step in ${pool}` : `${step.action}${step.at ? `  at ${placeOf(step.at)}` : ""}`;
    const row = { who: formatWho(step), text };
    const last = rows.at(-1);
    if (last?.who === row.who && last.text === row.text) last.times++;
    else rows.push({ ...row, number: earlierSteps + index + 1, times: 1 });
  }
  const shown = rows.slice(-STEPS_SHOWN);
  const omitted = (shown[0]?.number ?? 1) - 1;
  const digits = String(shown.at(-1)?.number ?? 0).length;
  const width = Math.max(0, ...shown.map(({ who }) => who.length));
  return [
    `  Interleaving${omitted > 0 ? `, after ${omitted} earlier steps` : ""}:`,
    ...shown.map(
      ({ number, who, text, times }) =>
        `    ${String(number).padStart(digits)}. ${who.padEnd(width)}  ${text}${times > 1 ? ` (${times} times)` : ""}`,
    ),
    `  To run it again, add: --replay ${replay}`,
    ...(isRepeatable
      ? []
      : ["  It did not fail so when run again: it also depends on I/O, time or randomness."]),
  ];
}

export function formatReport({ kind, message, accesses, schedule }: RaceReport): string {
  const isProgram = schedule?.steps.every(({ request }) => request === null) ?? false;
  // An assertion's message has several lines, and indenting them is enough to keep them from posing as others.
  const [first, ...more] =
    kind === "uncaught-error" || kind === "failed-check" ? message.split("\n") : [message];
  return [
    `${TITLES[kind]}: ${first}`,
    ...more.filter((line) => line.trim() !== "").map((line) => `  | ${line}`),
    ...accesses.flatMap((access) => formatAccess(access, isProgram)),
    ...(schedule ? formatSchedule(schedule) : []),
  ]
    .map(printable)
    .join("\n");
}
