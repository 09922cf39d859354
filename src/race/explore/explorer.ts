// Runs schedules until one fails or the budget is spent. A server is reused, with its shared state put back, but
// its modules' variables cannot be put back. So a failure counts only once it has happened after a fresh start.
import type { RaceReport } from "../reports/report.js";
import { reportKey } from "../reports/report.js";
import { noveltyKeys } from "../reports/report-log.js";
import type { Suppression } from "../reports/suppressions.js";
import { Verdict } from "../schedule/board.js";
import { hashText } from "../shared/name-table.js";
import { type Failure, failuresOf, withSchedule } from "./failures.js";
import { Planner } from "./planner.js";
import { scriptOf, shrink } from "./shrink.js";
import type { Schedule, Subject, Trial } from "./subject.js";
import { type Exploration, tally } from "./summary.js";
import { decodeToken, encodeToken } from "./token.js";

/** Without a number of schedules, exploring also stops after this long. */
const DEFAULT_TIME_MS = 20_000;
/** With fewer steps than this in every schedule, there is little to choose. */
const SCHEDULES_WITHOUT_STEPS = 12;
/** After a race, a few more may find others. */
const SCHEDULES_AFTER_REPORT = 12;
const FRESH_SCHEDULES = 24;
const SHRINK_MS = 2500;
const FAILURES_SHRUNK = 3;

export interface ExploreOptions {
  seed: number;
  schedules?: number;
  replay?: string;
  suppressions: readonly Suppression[];
  onProgress?(done: number, budget: number, found: number): void;
}

const shapeOf = ({ outcome }: Trial): number =>
  hashText(outcome.trace.map(({ task, site }) => `${task}${site}`).join());
const endsSchedule = ({ kind }: RaceReport): boolean =>
  /^(?:uncaught-error|deadlock|hang|failed-check)$/.test(kind);

class Explorer {
  private readonly result: Exploration;
  private readonly planner: Planner;
  private readonly known = new Set<string>();
  private readonly shapes = new Set<number>();
  private readonly suppressed = new Set<string>();
  private readonly startedAt = performance.now();
  private hasSteps = false;

  constructor(
    private readonly subject: Subject,
    private readonly options: ExploreOptions,
  ) {
    this.planner = new Planner(options.seed, subject.copies);
    this.result = {
      reports: [],
      warnings: [],
      seed: options.seed,
      schedules: { script: 0, pct: 0, walk: 0 },
      distinct: 0,
      mostTasks: 0,
      mostSteps: 0,
      accesses: 0,
      cutOff: 0,
      lostSight: 0,
      suppressed: 0,
      keepsState: false,
      stoppedBy: "budget",
      statuses: new Map(),
      ms: 0,
    };
  }

  async run(): Promise<Exploration> {
    const { replay } = this.options;
    await (replay === undefined ? this.search() : this.replay(replay));
    return { ...this.result, distinct: this.shapes.size, suppressed: this.suppressed.size };
  }

  private get done(): number {
    const { script, pct, walk } = this.result.schedules;
    return script + pct + walk;
  }

  private async replay(token: string): Promise<void> {
    const trial = await this.count(decodeToken(this.subject, token), true);
    this.result.stoppedBy = trial.outcome.diverged ? "diverged replay" : "replay";
    this.result.reports = this.failuresOf(trial).map((failure) => withSchedule(failure, token, true));
  }

  private async search(): Promise<void> {
    const { subject, options, result } = this;
    const budget = options.schedules ?? subject.defaultSchedules;
    // The last schedules each get a fresh start, if the checked code turns out to remember earlier ones.
    let freshFrom = Infinity;
    let end = budget;
    let sinceReport = 0;
    while (this.done < end) {
      const schedule = this.planner.next();
      const trial = await this.count(schedule, this.done >= freshFrom);
      options.onProgress?.(this.done, end, result.reports.length);
      const isBelieved = await this.report(trial);
      if (result.reports.some(endsSchedule) || (result.reports.length > 0 && !trial.requests)) {
        result.stoppedBy = "finding";
        return;
      }
      if (!isBelieved) {
        result.keepsState = true;
        freshFrom = this.done;
        if (options.schedules === undefined) end = Math.min(end, this.done + FRESH_SCHEDULES);
      } else if (this.done === 1 && budget > 1 && (await this.remembers(trial))) {
        result.keepsState = true;
        freshFrom = budget - Math.min(FRESH_SCHEDULES, budget >> 1);
      }
      if (result.reports.length > 0 && ++sinceReport > SCHEDULES_AFTER_REPORT) result.stoppedBy = "finding";
      else if (options.schedules !== undefined) continue;
      else if (!this.hasSteps && this.done >= SCHEDULES_WITHOUT_STEPS) result.stoppedBy = "no steps";
      else if (performance.now() - this.startedAt > DEFAULT_TIME_MS && this.done < end)
        result.stoppedBy = "time";
      if (result.stoppedBy !== "budget") return;
    }
  }

  /** Whether the first schedule goes differently the second time, though shared state has been put back. */
  private async remembers(first: Trial): Promise<boolean> {
    if (first.requests === undefined || first.outcome.verdict !== Verdict.Finished || first.outcome.lostSight)
      return false;
    return shapeOf(await this.subject.run(first.schedule)) !== shapeOf(first);
  }

  private async count(schedule: Schedule, fresh: boolean): Promise<Trial> {
    const { result } = this;
    const trial = await this.subject.run(schedule, { fresh });
    const { outcome, requests, output } = trial;
    result.ms += outcome.ms;
    result.schedules[schedule.plan.mode]++;
    result.mostTasks = Math.max(result.mostTasks, requests?.length ?? outcome.ids.length);
    result.mostSteps = Math.max(result.mostSteps, outcome.steps);
    result.accesses += outcome.accesses;
    result.cutOff += Number(outcome.verdict === Verdict.CutOff);
    result.lostSight += Number(outcome.lostSight);
    result.output ??= output;
    for (const { line, status } of requests ?? []) tally(result.statuses, line, status);
    this.hasSteps ||= outcome.accesses > 0 || outcome.trace.some(({ site }) => site !== "");
    this.shapes.add(shapeOf(trial));
    this.planner.learn(trial);
    return trial;
  }

  private failuresOf(trial: Trial): Failure[] {
    const { warnings } = this.result;
    return failuresOf(trial, this.options.suppressions, {
      warning: (warning) => warnings.includes(warning) || warnings.push(warning),
      suppressed: (report) => this.suppressed.add(reportKey(report)),
    });
  }

  /** Returns false if a failure came only of what earlier schedules had left behind. */
  private async report(trial: Trial): Promise<boolean> {
    const { subject, result, known } = this;
    for (const found of this.failuresOf(trial)) {
      const keys = noveltyKeys(found.report);
      if (keys.every((key) => known.has(key))) continue;
      const settled = await this.settle(found);
      if (settled === undefined) return false;
      for (const key of keys) known.add(key);
      const { schedule, outcome, output } = settled.failure.trial;
      result.output = output;
      result.reports.push(
        withSchedule(settled.failure, encodeToken(subject, schedule, outcome.runs), settled.isRepeatable),
      );
    }
    return true;
  }

  /** Shrinks a failure, and has it happen again from a fresh start. */
  private async settle(found: Failure): Promise<{ failure: Failure; isRepeatable: boolean } | undefined> {
    const { subject } = this;
    const key = reportKey(found.report);
    const retry = async (schedule: Schedule, isConfirming = false) => {
      const trial = await subject.run(schedule, { fresh: isConfirming, isConfirming });
      return this.failuresOf(trial).find(({ report }) => reportKey(report) === key);
    };
    const { wasFresh, schedule, outcome } = found.trial;
    const isSlow = outcome.verdict === Verdict.Hang || outcome.ms > SHRINK_MS;
    // Requests in turn are as simple as a schedule gets.
    if (wasFresh && schedule.plan.mode === "script") return { failure: found, isRepeatable: true };

    let left = isSlow || this.result.reports.length >= FAILURES_SHRUNK ? 0 : subject.shrinkBudget;
    const deadline = performance.now() + SHRINK_MS;
    const shrunk = await shrink(found, retry, () => left-- > 0 && performance.now() < deadline);
    // A script that has failed after a fresh start has shown all that a confirmation would.
    if (shrunk !== found && shrunk.trial.wasFresh) return { failure: shrunk, isRepeatable: true };
    for (const candidate of new Set([shrunk, found])) {
      const failure = await retry(scriptOf(candidate), true);
      if (failure !== undefined) return { failure, isRepeatable: true };
    }
    return wasFresh ? { failure: found, isRepeatable: false } : undefined;
  }
}

export const explore = (subject: Subject, options: ExploreOptions): Promise<Exploration> =>
  new Explorer(subject, options).run();
