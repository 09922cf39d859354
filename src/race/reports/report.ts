/** A place in a source file. Lines and columns count from 1. */
export interface RaceFrame {
  file: string;
  line: number;
  column: number;
}

/** One side of a {@link RaceReport}. */
export interface RaceAccess {
  op: "read" | "write" | "free" | "lock" | "misuse" | "wait" | "throw";
  /** True of an `Atomics` call and of a table's own step. */
  atomic: boolean;
  /** The thread's id, as in the log. The event loop is 0. */
  thread: number;
  /** The request's session id, as in the log, or null outside a request. */
  request: number | null;
  /** Such as "GET /count". Null outside a request, and for one that ended thousands of requests ago. */
  requestLine: string | null;
  /** The names of the locks held. */
  locks: string[];
  /** Innermost first. Of an access that was made earlier, only the innermost frame is kept. */
  stack: RaceFrame[];
}

/** One step of a {@link RaceSchedule}. */
export interface RaceStep {
  /** Counted from 1 in each schedule. The event loop, or a program's main thread, is 0. */
  thread: number;
  /** The request's place among those of the schedule, from 1. It is null in a program. */
  request: number | null;
  /** Such as "GET /count". */
  requestLine: string | null;
  /** Such as `Atomics.load "counts"[0] -> 5` or `lock mutex "jobs"`. */
  action: string;
  /** Null for a step that no line makes, such as a thread's start. */
  at: RaceFrame | null;
}

/** The interleaving that led to a report, as short as it could be made. */
export interface RaceSchedule {
  /** Pass it as `replay`, or to `--replay`, to run this schedule again. */
  replay: string;
  /** False if the program did not fail in the same way when the schedule was run again. */
  isRepeatable: boolean;
  /** The last steps, at most 200. */
  steps: RaceStep[];
  /** How many came before those. */
  earlierSteps: number;
}

/**
 * What the race detector found. The access that revealed it comes first.
 *
 * @example
 * for (const { kind, memory, accesses } of await test.races()) console.log(kind, memory, accesses[0].stack[0]);
 */
export interface RaceReport {
  kind:
    | "data-race"
    | "lock-order"
    | "lock-misuse"
    | "use-after-free"
    | "uncaught-error"
    | "deadlock"
    | "hang"
    | "failed-check";
  /** The name of the buffer or pool, or the names of the locks. It is empty for the last four kinds. */
  memory: string;
  /** The first byte that both accesses touch. For locks it is 0. */
  offset: number;
  /** One sentence that says what is wrong. */
  message: string;
  accesses: RaceAccess[];
  /** Only the controlled scheduler gives it. */
  schedule?: RaceSchedule;
}

/** The same for two reports of one fault, whichever requests, threads or processes met it. */
export function reportKey({ kind, memory, accesses }: RaceReport): string {
  const lineOf = (frame?: RaceFrame) => `${frame?.file}:${frame?.line}`;
  // How many tasks are stuck at each line depends on the schedule, and so does where a spinning one was stopped.
  if (kind === "deadlock" || kind === "hang" || kind === "failed-check") return kind;
  // Locks are often named after data, an account say, so their faults are told apart by the code alone.
  if (kind.startsWith("lock-") && accesses.every(({ stack }) => stack[0]?.line > 0)) {
    const stacks = new Set(accesses.map(({ stack }) => stack.map(lineOf).join()));
    return JSON.stringify([kind, ...[...stacks].sort()]);
  }
  return JSON.stringify([kind, memory, ...accesses.map(({ stack }) => lineOf(stack[0])).sort()]);
}
