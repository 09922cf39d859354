import type { Finding } from "./findings.js";
import { LockOrder } from "./lock-order.js";
import { type RaceReport, reportKey } from "./report.js";
import { isSuppressed, type Suppression } from "./suppressions.js";

const MAX_REPORTS = 1000;

export interface ReportListener {
  report?(report: RaceReport): void;
  warning?(warning: string): void;
  suppressed?(report: RaceReport): void;
}

/**
 * A read on one line and a write on the next race in two pairs, but they are one fault. So a data race is news
 * only if it names a line that no report on that memory has named.
 */
export function noveltyKeys(report: RaceReport): string[] {
  const parts = report.kind === "data-race" ? report.accesses.map((access) => [access]) : [report.accesses];
  return parts.map((accesses) => reportKey({ ...report, accesses }));
}

/** Gathers every thread's findings, and passes each on once. */
export class ReportLog {
  readonly reports: RaceReport[] = [];
  private readonly lockOrder = new LockOrder();
  private readonly given = new Set<string>();

  constructor(
    private readonly suppressions: readonly Suppression[],
    private readonly listener: ReportListener,
  ) {}

  add(finding: Finding): void {
    if ("warning" in finding) this.warn(finding.warning);
    else if ("report" in finding) this.report(finding.report);
    else if ("writer" in finding)
      for (const each of this.lockOrder.addWriter(finding.writer)) this.report(each);
    else if ("nesting" in finding) {
      for (const report of this.lockOrder.add(finding.nesting)) this.report(report);
      if (this.lockOrder.isFull)
        this.warn("Locks nest in too many ways: the order of further ones is not checked.");
    }
  }

  private report(report: RaceReport): void {
    if (isSuppressed(report, this.suppressions)) return this.listener.suppressed?.(report);
    const keys = noveltyKeys(report);
    if (keys.every((key) => this.given.has(key))) return;
    if (this.reports.length >= MAX_REPORTS) {
      this.warn(`There are more than ${MAX_REPORTS} reports: further ones are left out.`);
      return;
    }
    for (const key of keys) this.given.add(key);
    this.reports.push(report);
    this.listener.report?.(report);
  }

  private warn(warning: string): void {
    if (this.given.has(warning)) return;
    this.given.add(warning);
    this.listener.warning?.(warning);
  }
}
