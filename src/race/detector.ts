import type { Log } from "../api/log.js";
import type { Rewriter } from "../loader/loads.js";
import type { RaceProbe } from "../session/race-probe.js";
import type { Checker } from "./check/checker.js";
import { Probe } from "./check/probe.js";
import { ScheduledProbe } from "./control/scheduled-probe.js";
import { install, rewriterFor, uninstall } from "./install.js";
import { formatReport } from "./reports/format-report.js";
import { type RaceReport, reportKey } from "./reports/report.js";
import { ReportLog } from "./reports/report-log.js";
import { type RaceOptions, raceSettingsFrom } from "./reports/suppressions.js";
import { reserveBoard, Verdict } from "./schedule/board.js";
import { reserveDetectorMemory } from "./shared/state.js";
import type { ThreadData } from "./thread-data.js";

/** The detector of one server, as the loop holds it. */
export interface RaceDetector {
  readonly checker: Checker;
  readonly probe: RaceProbe;
  /** For the loader, which passes ES modules through it. */
  readonly transform: Rewriter;
  /** For `attachRaceDetector` in each pool thread. */
  readonly threadData: unknown;
  threadDied(threadId: number): void;
  reports(): RaceReport[];
  /** For whoever merges the reports of several processes, and must not load the detector to do so. */
  readonly keyOf: typeof reportKey;
  accessesChecked(): number;
  /** For a caller that prints the reports itself. Warnings are still logged. */
  stopLogging(): void;
  /** The reports and the count stay readable. */
  close(): void;
}

export interface DetectorOptions extends RaceOptions {
  log: Log;
  /** Under the controlled scheduler the caller reads the findings, one schedule at a time. */
  isScheduled?: boolean;
}

export function startRaceDetector(options: DetectorOptions): RaceDetector {
  const { log, isScheduled } = options;
  const { exclude, suppressions } = raceSettingsFrom(options);
  const threadData: ThreadData = {
    ...reserveDetectorMemory(),
    exclude,
    ...(isScheduled && { schedule: reserveBoard() }),
  };
  const checker = install(threadData, true);
  const { state, scheduler } = checker;
  const probe = scheduler ? new ScheduledProbe(checker) : new Probe(checker);
  let logsReports = true;
  const reportLog = new ReportLog(suppressions, {
    report: (report) => logsReports && log.error({ race: report.kind }, "%s", formatReport(report)),
    warning: (warning) => log.warn("Race detector: %s", warning),
  });

  const collect = () => {
    if (!isScheduled) for (const finding of state.journal.takeAll()) reportLog.add(finding);
  };
  const collectUntilClosed = async () => {
    while (!checker.isClosed) {
      collect();
      await (state.journal.waitForEntries() ?? new Promise(setImmediate));
    }
  };
  if (!isScheduled) void collectUntilClosed();

  return {
    checker,
    probe,
    threadData,
    transform: rewriterFor(threadData),
    threadDied(threadId) {
      state.guards.freeThoseOf(threadId);
      scheduler?.whileActive(() => {
        const { board } = scheduler;
        if (!board.thread.subarray(0, board.at.tasks).includes(threadId)) return;
        checker.reporter.threw(
          checker.background,
          new Error("A pool thread exited in the middle of a request"),
        );
        scheduler.end(Verdict.Failed);
      });
    },
    reports() {
      collect();
      return [...reportLog.reports];
    },
    keyOf: reportKey,
    accessesChecked: () => state.accessesChecked(),
    stopLogging() {
      logsReports = false;
    },
    close() {
      if (checker.isClosed) return;
      collect();
      probe.close();
      uninstall(checker);
      state.journal.wake();
    },
  };
}
