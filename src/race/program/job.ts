import type { Plan } from "../schedule/plan.js";

/** Holds the path of a {@link Job}, as JSON. The program never sees it. */
export const JOB_VARIABLE = "HEDDLE_RACE_JOB";

/** What `heddle race` asks of a program's process. */
export interface Job {
  plan: Plan;
  /** Its entry is TypeScript, so all its threads need the loader. */
  isTyped: boolean;
  exclude: readonly string[];
  timeoutMs: number;
  /** Where to write the outcome. */
  outcomeFile: string;
  /** A file that grows while the scheduler is alive. */
  pulseFile: string;
}

/** Node's flags for each thread. With an `--import`, the entry goes through the loader's hooks too. */
export const flagsFor = ({ isTyped }: Job, preload: string): string[] => [
  "--require",
  preload,
  ...(isTyped ? ["--import", "node:os"] : []),
];
