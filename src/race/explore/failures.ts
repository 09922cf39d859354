// From what happened in a schedule to reports. Threads and requests are numbered afresh, so that a replay prints
// the same.
import { requestOf } from "../control/request-part.js";
import type { Finding } from "../reports/findings.js";
import { formatWho } from "../reports/format-report.js";
import type { RaceAccess, RaceReport, RaceStep } from "../reports/report.js";
import { type ReportListener, ReportLog } from "../reports/report-log.js";
import { frameOf } from "../reports/sites.js";
import type { Suppression } from "../reports/suppressions.js";
import { MAIN_THREAD, NOBODY, Verdict } from "../schedule/board.js";
import type { Straggler, TracedStep } from "../schedule/trace.js";
import type { Trial } from "./subject.js";

const STEPS_KEPT = 200;
const WAITS_NAMED = 4;

export interface Failure {
  trial: Trial;
  report: RaceReport;
  /** How many steps led to it. */
  steps: number;
}

type Who = Pick<RaceStep, "thread" | "request" | "requestLine">;

class Names {
  private readonly threads = new Map([[MAIN_THREAD, 0]]);

  constructor(private readonly trial: Trial) {
    for (const { thread } of trial.outcome.trace) this.threadNumber(thread);
  }

  ofTask({ task, thread }: { task: number; thread: number }): Who {
    const { requests } = this.trial;
    if (requests === undefined) return { thread: task, request: null, requestLine: null };
    const request = requestOf(task);
    return { thread: this.threadNumber(thread), request: request + 1, requestLine: requests[request].line };
  }

  ofAccess(access: RaceAccess): RaceAccess {
    const { requests, outcome } = this.trial;
    const task = outcome.ids.indexOf(requests ? (access.request ?? NaN) : access.thread);
    if (task >= 0) return { ...access, ...this.ofTask({ task, thread: access.thread }) };
    return { ...access, thread: this.threadNumber(access.thread) };
  }

  private threadNumber(thread: number): number {
    if (!this.threads.has(thread)) this.threads.set(thread, this.threads.size);
    return this.threads.get(thread) as number;
  }
}

function stuckReport({ outcome }: Trial, names: Names): RaceReport {
  const isDeadlock = outcome.verdict === Verdict.Deadlock;
  const doing = ({ waitsFor, isLost, thread }: Straggler): string => {
    if (waitsFor !== "") return `waits for ${waitsFor}`;
    if (thread === NOBODY) return "gets no thread";
    return isLost
      ? "computes or waits where the scheduler cannot see"
      : "goes round a loop that changes nothing";
  };
  const parts = outcome.stragglers.map((each) => `${formatWho(names.ofTask(each))} ${doing(each)}`);
  const more = parts.length > WAITS_NAMED ? `; and ${parts.length - WAITS_NAMED} more` : "";
  const accesses = outcome.stragglers.map(
    (each): RaceAccess => ({
      op: "wait",
      atomic: false,
      ...names.ofTask(each),
      locks: each.locks,
      stack: each.site === "" ? [] : [frameOf(each.site)],
    }),
  );
  const lead = isDeadlock ? "Nothing can go on" : "Nothing makes progress";
  return {
    kind: isDeadlock ? "deadlock" : "hang",
    memory: "",
    offset: 0,
    message: `${lead}: ${parts.slice(0, WAITS_NAMED).join("; ") || "the program neither takes a step nor ends"}${more}.`,
    // The first gives the report its place.
    accesses: accesses.toSorted((a, b) => b.stack.length - a.stack.length),
  };
}

export function failuresOf(
  trial: Trial,
  suppressions: readonly Suppression[],
  listener: ReportListener,
): Failure[] {
  const { outcome } = trial;
  const names = new Names(trial);
  const failures: Failure[] = [];
  let steps = 0;
  const log = new ReportLog(suppressions, {
    ...listener,
    report: (report) => failures.push({ trial, report, steps }),
  });
  const renamed = (finding: Finding): Finding => {
    if ("report" in finding)
      return {
        report: { ...finding.report, accesses: finding.report.accesses.map((each) => names.ofAccess(each)) },
      };
    return "nesting" in finding
      ? { nesting: { ...finding.nesting, access: names.ofAccess(finding.nesting.access) } }
      : finding;
  };
  for (const finding of outcome.findings) {
    steps = finding.step ?? outcome.steps;
    log.add(renamed(finding));
  }
  steps = outcome.steps;
  if (outcome.verdict === Verdict.Deadlock || outcome.verdict === Verdict.Hang)
    log.add({ report: stuckReport(trial, names) });
  return failures;
}

function actionOf({ op, target, index, result }: TracedStep): string {
  const place = index === undefined ? target : `${target}[${index}]`;
  return `${op}${place && ` ${place}`}${result === undefined ? "" : ` -> ${result}`}`;
}

export function withSchedule(
  { trial, report, steps: count }: Failure,
  replay: string,
  isRepeatable: boolean,
): RaceReport {
  const { trace, steps: all, verdict, freshSteps } = trial.outcome;
  const names = new Names(trial);
  // How long a hang was watched depends on the machine.
  const upTo = report.kind === "hang" && verdict === Verdict.Hang ? Math.min(count, freshSteps + 8) : count;
  const steps = trace
    .slice(0, Math.max(0, upTo - (all - trace.length)))
    .slice(-STEPS_KEPT)
    .map(
      (step): RaceStep => ({
        ...names.ofTask(step),
        action: actionOf(step),
        at: step.site ? frameOf(step.site) : null,
      }),
    );
  const earlierSteps = upTo - steps.length;
  const [last] = report.accesses;
  if (last !== undefined && ["read", "write", "free", "throw"].includes(last.op) && !last.atomic) {
    const { thread, request, requestLine, op, stack } = last;
    const action = op === "throw" ? op : `${op} ${JSON.stringify(report.memory)}, byte ${report.offset}`;
    steps.push({ thread, request, requestLine, action, at: stack[0] ?? null });
  }
  return { ...report, schedule: { replay, isRepeatable, steps, earlierSteps } };
}
