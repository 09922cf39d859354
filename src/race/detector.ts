import type { Log } from "../api/log.js";
import type { Rewriter } from "../loader/loads.js";
import type { RaceProbe } from "../session/race-probe.js";
import { Checker } from "./check/checker.js";
import { Probe } from "./check/probe.js";
import { install, uninstall } from "./install.js";
import { type RaceReport, reportKey } from "./reports/report.js";
import { ReportLog } from "./reports/report-log.js";
import { reserveDetectorMemory, SharedState } from "./shared/state.js";

/** The detector of one server, as the loop holds it. */
export interface RaceDetector {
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
  /** While it is on, threads pause now and then at shared accesses and locks, as the seed decides. */
  setJitter(on: boolean): void;
  /** The reports and the count stay readable. */
  close(): void;
}

export function startRaceDetector({ log, seed = 1 }: { log: Log; seed?: number }): RaceDetector {
  const threadData = reserveDetectorMemory(seed);
  const state = new SharedState(threadData);
  const checker = new Checker(state, true);
  const probe = new Probe(checker);
  const reportLog = new ReportLog(log);

  const collect = () => {
    for (const finding of state.journal.takeAll()) reportLog.add(finding);
  };
  const collectUntilClosed = async () => {
    while (!checker.isClosed) {
      collect();
      await (state.journal.waitForEntries() ?? new Promise(setImmediate));
    }
  };
  install(checker);
  void collectUntilClosed();

  return {
    probe,
    threadData,
    transform: { url: new URL("./instrument/rewriter.js", import.meta.url).href },
    threadDied: (threadId) => state.guards.freeThoseOf(threadId),
    reports() {
      collect();
      return [...reportLog.reports];
    },
    keyOf: reportKey,
    accessesChecked: () => state.accessesChecked(),
    stopLogging() {
      reportLog.logsReports = false;
    },
    setJitter(on) {
      state.jitter = on;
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
