import type { Outcome } from "../schedule/outcome.js";
import type { Plan } from "../schedule/plan.js";

export interface Schedule {
  plan: Plan;
  /** How many times each request is sent. It is 1 for a program. */
  copies: number;
}

export interface Trial {
  schedule: Schedule;
  outcome: Outcome;
  /** Nothing had run before it: no variable of the checked code held anything from another schedule. */
  wasFresh: boolean;
  /** By request: the text that names it, and its status. */
  requests?: { line: string; status: string }[];
  /** What a program printed. */
  output?: string;
}

/** What is explored: a server with its requests, or a program. */
export interface Subject {
  /** Tells its replay tokens from those of other requests or arguments. */
  readonly identity: string;
  /** The numbers of copies to try, fewest first. */
  readonly copies: readonly number[];
  readonly defaultSchedules: number;
  /** How many schedules may be spent on shrinking one failure. */
  readonly shrinkBudget: number;
  /** @param isConfirming asks for a fresh start, and lets a hang be declared sooner, as it has been seen before. */
  run(schedule: Schedule, options?: { fresh?: boolean; isConfirming?: boolean }): Promise<Trial>;
}
