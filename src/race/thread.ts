import type { RaceProbe } from "../session/race-probe.js";
import { Checker } from "./check/checker.js";
import { Probe } from "./check/probe.js";
import { install } from "./install.js";
import { type DetectorMemory, SharedState } from "./shared/state.js";

/** Joins a pool thread to the detector whose `threadData` this is. Call it before any module is imported. */
export function attachRaceDetector(threadData: unknown): RaceProbe {
  const checker = new Checker(new SharedState(threadData as DetectorMemory), false);
  install(checker);
  return new Probe(checker);
}
