import type { Site } from "../reports/sites.js";
import { type Board, MAX_TASKS, NOBODY, State, TRACE_FIELDS, TRACE_STEPS } from "./board.js";

/** What a task does at a scheduling point. */
export interface Step {
  /** Such as `Atomics.load` or `lock`. */
  op: string;
  /** Such as `"counts"` or `mutex "jobs"`. */
  target: string;
  /** The element of a view. */
  index?: number;
  site: Site;
  /** It only starts something or passes a message. */
  isEager?: boolean;
}

export interface TracedStep extends Omit<Step, "isEager"> {
  task: number;
  thread: number;
  /** False of what only completes an earlier step, such as the end of a wait. */
  isChoice: boolean;
  result?: number | string;
}

/** A task that had not finished when its schedule ended. */
export interface Straggler {
  task: number;
  thread: number;
  /** What it is blocked on. Empty if it is running, ready, or out of sight. */
  waitsFor: string;
  isLost: boolean;
  site: Site;
  locks: string[];
}

const [WHO, OP, TARGET, INDEX, SITE, RESULT, RESULT_LABEL, IS_CHOICE] = [0, 1, 2, 3, 4, 5, 6, 7];

/** A long spin would push all that led to it out of the ring. */
const STALE_STEPS_TRACED = 2000;

/** Returns the step's number, or -1 if it is only counted. */
export function record(
  board: Board,
  task: number,
  { op, target, index = -1, site }: Step,
  isChoice: boolean,
): number {
  const { trace, labels } = board;
  if (board.at.staleSteps > STALE_STEPS_TRACED) {
    board.at.untracedSteps++;
    return -1;
  }
  const number = board.at.steps++;
  const row = (number % TRACE_STEPS) * TRACE_FIELDS;
  trace[row + WHO] = board.thread[task] * MAX_TASKS + task;
  trace[row + OP] = labels.numberOf(op);
  trace[row + TARGET] = labels.numberOf(target);
  trace[row + INDEX] = index;
  trace[row + SITE] = labels.numberOf(site);
  trace[row + IS_CHOICE] = Number(isChoice);
  trace[row + RESULT] = NaN;
  trace[row + RESULT_LABEL] = 0;
  return number;
}

export function recordResult({ trace, labels, at }: Board, step: number, result: unknown): void {
  if (at.steps - step > TRACE_STEPS) return;
  const row = (step % TRACE_STEPS) * TRACE_FIELDS;
  if (typeof result === "number") trace[row + RESULT] = result;
  else if (result !== undefined) trace[row + RESULT_LABEL] = labels.numberOf(String(result));
}

const textOf = ({ labels }: Board, label: number): string => (label === 0 ? "" : labels.textOf(label));

/** The steps that the ring still holds. */
export function readTrace(board: Board): TracedStep[] {
  const { trace, at } = board;
  const texts = new Map<number, string>();
  const text = (label: number) =>
    texts.get(label) ?? (texts.set(label, textOf(board, label)).get(label) as string);
  const steps: TracedStep[] = [];
  for (let number = Math.max(0, at.steps - TRACE_STEPS); number < at.steps; number++) {
    const row = (number % TRACE_STEPS) * TRACE_FIELDS;
    steps.push({
      task: trace[row + WHO] % MAX_TASKS,
      thread: Math.floor(trace[row + WHO] / MAX_TASKS),
      isChoice: trace[row + IS_CHOICE] === 1,
      op: text(trace[row + OP]),
      target: text(trace[row + TARGET]),
      index: trace[row + INDEX] < 0 ? undefined : trace[row + INDEX],
      site: text(trace[row + SITE]),
      result: Number.isNaN(trace[row + RESULT])
        ? text(trace[row + RESULT_LABEL]) || undefined
        : trace[row + RESULT],
    });
  }
  return steps;
}

export function readStragglers(board: Board): Straggler[] {
  return Array.from({ length: board.at.tasks }, (_, task) => task)
    .filter(
      (task) =>
        board.state[task] !== State.Done &&
        (board.thread[task] !== NOBODY || board.state[task] === State.Lost),
    )
    .map((task) => ({
      task,
      thread: board.thread[task],
      waitsFor: board.state[task] === State.Blocked ? textOf(board, board.waitsFor[task]) : "",
      isLost: board.state[task] === State.Lost,
      site: textOf(board, board.site[task]),
      locks: JSON.parse(textOf(board, board.holds[task]) || "[]"),
    }));
}
