import type { Log } from "../../api/log.js";
import type { Finding } from "./findings.js";
import { formatReport } from "./format-report.js";
import { LockOrder } from "./lock-order.js";
import { type RaceReport, reportKey } from "./report.js";

const MAX_REPORTS = 1000;

/** Gathers every thread's findings on the loop, and gives each once. */
export class ReportLog {
  readonly reports: RaceReport[] = [];
  logsReports = true;
  private readonly lockOrder = new LockOrder();
  private readonly given = new Set<string>();

  constructor(private readonly log: Log) {}

  add(finding: Finding): void {
    if ("warning" in finding) this.warn(finding.warning);
    else if ("report" in finding) this.report(finding.report);
    else {
      for (const report of this.lockOrder.add(finding.nesting)) this.report(report);
      if (this.lockOrder.isFull)
        this.warn("Locks nest in too many ways: the order of further ones is not checked.");
    }
  }

  private report(report: RaceReport): void {
    // A read on one line and a write on the next race in two pairs, but they are one fault. So a data race
    // is news only if it names a line that no report on that memory has named.
    const parts = report.kind === "data-race" ? report.accesses.map((access) => [access]) : [report.accesses];
    const keys = parts.map((accesses) => reportKey({ ...report, accesses }));
    if (keys.every((key) => this.given.has(key))) return;
    if (this.reports.length >= MAX_REPORTS) {
      this.warn(`There are more than ${MAX_REPORTS} reports: further ones are left out.`);
      return;
    }
    for (const key of keys) this.given.add(key);
    this.reports.push(report);
    if (this.logsReports) this.log.error({ race: report.kind }, "%s", formatReport(report));
  }

  private warn(warning: string): void {
    if (this.given.has(warning)) return;
    this.given.add(warning);
    this.log.warn("Race detector: %s", warning);
  }
}
