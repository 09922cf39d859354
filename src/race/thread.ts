import type { RaceProbe } from "../session/race-probe.js";
import { Probe } from "./check/probe.js";
import { ScheduledProbe } from "./control/scheduled-probe.js";
import { install } from "./install.js";
import type { ThreadData } from "./thread-data.js";

/** Joins a pool thread to the detector whose `threadData` this is. Call it before any module is imported. */
export function attachRaceDetector(threadData: unknown): RaceProbe {
  const checker = install(threadData as ThreadData, false);
  return checker.scheduler ? new ScheduledProbe(checker) : new Probe(checker);
}
