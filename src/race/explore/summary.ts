import { formatReport } from "../reports/format-report.js";
import type { RaceReport } from "../reports/report.js";
import type { Plan } from "../schedule/plan.js";

/** By request, then by status. */
export type Statuses = Map<string, Map<string, number>>;

/** An empty status, of a request that got no response, is not counted. */
export function tally(statuses: Statuses, line: string, status: string): void {
  const counts = statuses.get(line) ?? new Map<string, number>();
  statuses.set(line, status === "" ? counts : counts.set(status, (counts.get(status) ?? 0) + 1));
}

/** What was explored, and what was found. Schedules that only shrank or confirmed a failure do not count. */
export interface Exploration {
  reports: RaceReport[];
  warnings: string[];
  seed: number;
  schedules: Record<Plan["mode"], number>;
  /** How many of them differed in the order of their steps. */
  distinct: number;
  /** Requests, or a program's threads. */
  mostTasks: number;
  mostSteps: number;
  accesses: number;
  cutOff: number;
  lostSight: number;
  suppressed: number;
  /** Modules' own variables changed the course of later schedules. */
  keepsState: boolean;
  stoppedBy: "budget" | "time" | "no steps" | "finding" | "replay" | "diverged replay";
  /** It is empty for a program. */
  statuses: Statuses;
  /** What a program printed in the schedule that failed, or else in the first. */
  output?: string;
  /** Spent in the schedules themselves. */
  ms: number;
}

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const schedulesOf = ({ schedules }: Exploration): number =>
  schedules.script + schedules.pct + schedules.walk;

const STOPS: Record<Exploration["stoppedBy"], string> = {
  budget: "every other schedule. This is a sample, not a proof; --schedules N makes it larger.",
  time: "the rest of the default budget, since 20 seconds had passed. --schedules N has no time limit.",
  "no steps": "more schedules, since no atomic, lock, table or store was used.",
  finding: "further schedules. Fix what was found, and run it again.",
  replay: "any other schedule.",
  "diverged replay":
    "any other schedule. This one could not be followed to its end: the code takes other steps than it did.",
};

function explored(result: Exploration): string[] {
  const { schedules, distinct, mostTasks, mostSteps, cutOff, lostSight, stoppedBy, statuses } = result;
  const all = schedulesOf(result);
  const size = `${counted(mostTasks, statuses.size > 0 ? "request" : "thread")} and ${counted(mostSteps, "step")}`;
  const mix = `${schedules.script} in turn, ${schedules.pct} by PCT, ${schedules.walk} by random walk; ${distinct} distinct`;
  const rate = ((all * 1000) / Math.max(result.ms, 1)).toFixed(1);
  return [
    stoppedBy.endsWith("replay")
      ? `Replayed 1 schedule of ${size}.`
      : `Explored ${counted(all, "schedule")} (${mix}) of up to ${size}, at ${rate} a second.`,
    `Not explored: ${STOPS[stoppedBy]}`,
    cutOff > 0 &&
      `Not explored: the end of ${counted(cutOff, "schedule")} that went on and on, as a stream does.`,
    lostSight > 0 &&
      `Not controlled: in ${counted(lostSight, "schedule")} a thread waited or computed out of sight, and others ran meanwhile.`,
    result.keepsState &&
      "Modules keep state in their own variables, so some schedules each ran on a new server.",
  ].filter((line) => line !== false);
}

/** The last lines of any run, with or without the scheduler. */
export function formatTotals(
  result: Pick<Exploration, "reports" | "statuses" | "accesses" | "seed" | "suppressed">,
): string[] {
  const { reports, statuses, accesses, seed, suppressed } = result;
  const tallies = [...statuses].map(([line, counts]) => {
    const parts = [...counts].map(([status, count]) => `${status} (${counted(count, "time")})`);
    return `${line}: ${parts.join(", ") || "no response"}`;
  });
  const found = reports.length > 0 ? counted(reports.length, "report") : "no races";
  const hasMissed = [...statuses.values()].some((counts) =>
    [...counts.keys()].some((status) => !/^[23]\d\d$/.test(status)),
  );
  const advice = statuses.size > 0 ? " Use --request to reach the handlers that share memory." : "";
  return [
    ...tallies,
    `Checked ${accesses} shared accesses (seed ${seed}): ${found}${suppressed > 0 ? `, and ${suppressed} suppressed` : ""}.`,
    ...(reports.length === 0 && (accesses === 0 || hasMissed)
      ? [`Only code that ran was checked.${advice}`]
      : []),
  ];
}

export function formatExploration(result: Exploration): string {
  return [
    ...result.warnings.map((warning) => `Warning: ${warning}`),
    ...result.reports.map((report) => `${formatReport(report)}\n`),
    ...explored(result),
    ...formatTotals(result),
  ].join("\n");
}
