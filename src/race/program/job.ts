import type { Plan } from "../schedule/plan.js";

/** Holds the path of a {@link Job}, as JSON. The program never sees it. */
export const JOB_VARIABLE = "HEDDLE_RACE_JOB";

/** What `heddle race` asks of a program's process. */
export interface Job {
  plan: Plan;
  exclude: readonly string[];
  timeoutMs: number;
  /** Where to write the outcome. */
  outcomeFile: string;
  /** A file that grows while the scheduler is alive. */
  pulseFile: string;
}
