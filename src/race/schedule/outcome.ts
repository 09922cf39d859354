import type { Finding } from "../reports/findings.js";
import { Verdict } from "./board.js";
import type { Run } from "./plan.js";
import type { Scheduler } from "./scheduler.js";
import { readStragglers, readTrace, type Straggler, type TracedStep } from "./trace.js";

/** What happened in one schedule. It is JSON data. */
export interface Outcome {
  verdict: number;
  runs: Run[];
  /** All that were taken. The trace holds the latest of them. */
  steps: number;
  /** How many there were up to the last that was not a repetition. */
  freshSteps: number;
  trace: TracedStep[];
  stragglers: Straggler[];
  findings: Finding[];
  /** By task: a request's session id, or in a program the thread's id. */
  ids: number[];
  accesses: number;
  /** Real time. */
  ms: number;
  /** Whether a task blocked or computed out of sight for long enough to lose the turn. */
  lostSight: boolean;
  /** Whether a script named a task that could not run. */
  diverged: boolean;
}

export function readOutcome(scheduler: Scheduler): Omit<Outcome, "findings" | "accesses" | "ms"> {
  const { board, strategy } = scheduler;
  const { verdict, steps, tasks, diverged, freshRuns } = board.at;
  return {
    verdict,
    steps,
    freshSteps: board.at.freshSteps,
    // Spinning needs no script.
    runs: strategy.runsSoFar().slice(0, verdict === Verdict.Hang ? freshRuns + 1 : undefined),
    trace: readTrace(board),
    stragglers: readStragglers(board),
    ids: [...board.id.subarray(0, tasks)],
    lostSight: board.timesLost.subarray(0, tasks).some((times) => times > 0),
    diverged: diverged !== 0,
  };
}
