import type { Run } from "../schedule/plan.js";
import type { Failure } from "./failures.js";
import type { Schedule } from "./subject.js";

/** Runs a schedule, and returns the same failure if it has it. */
type Retry = (schedule: Schedule) => Promise<Failure | undefined>;

export function scriptOf(
  { trial }: Failure,
  runs = trial.outcome.runs,
  copies = trial.schedule.copies,
): Schedule {
  return { copies, plan: { mode: "script", runs, dataSeed: trial.schedule.plan.dataSeed } };
}

/** Each switch between tasks takes more thought to follow than a step does. */
function costOf({ trial, steps }: Failure): number {
  const { trace, steps: all } = trial.outcome;
  const before = trace.slice(0, Math.max(0, steps - (all - trace.length)));
  return steps + 2 * before.filter(({ task }, at) => at > 0 && task !== before[at - 1].task).length;
}

/** Boldest first. A task whose runs are dropped is not lost: it runs when the script is over. */
function* simplerThan(runs: Run[]): Generator<Run[]> {
  for (let keep = 0; keep < runs.length; keep = keep * 2 + 2) if (runs.length > 12) yield runs.slice(0, keep);
  const tasks = [...new Set(runs.map(([task]) => task))].sort((a, b) => b - a);
  for (const task of tasks) yield runs.filter(([other]) => other !== task);
  for (let at = runs.length - 1; at >= 0; at--) {
    const [task, turns] = runs[at];
    const next = runs.findIndex(([other], index) => index > at && other === task);
    if (next < 0) continue;
    const joined: Run = [task, turns + runs[next][1]];
    yield runs.with(next, joined).toSpliced(at, 1);
    yield runs.with(at, joined).toSpliced(next, 1);
  }
  for (const [at, [task, turns]] of runs.entries()) if (turns > 3) yield runs.with(at, [task, turns >> 1]);
}

/** Greedy, as in delta debugging: it takes any simpler schedule that fails in the same way, and goes on from there. */
export async function shrink(failure: Failure, retry: Retry, hasBudget: () => boolean): Promise<Failure> {
  const tried = new Set<string>();
  let best = failure;
  for (let improved = true; improved; ) {
    improved = false;
    for (const runs of simplerThan(best.trial.outcome.runs)) {
      if (!hasBudget()) return best;
      if (tried.has(`${runs}`)) continue;
      tried.add(`${runs}`);
      const found = await retry(scriptOf(best, runs));
      improved = found !== undefined && costOf(found) < costOf(best);
      if (!improved) continue;
      best = found as Failure;
      break;
    }
  }
  return best;
}
