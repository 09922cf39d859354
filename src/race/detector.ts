import type { Log } from "../api/log.js";
import type { RaceProbe } from "../session/race-probe.js";
import type { RaceReport } from "./report.js";

export interface RaceDetector {
  readonly probe: RaceProbe;
  readonly transform: (code: string, map: string | undefined, file: string) => { code: string; map: string };
  readonly threadData: unknown;
  handle(message: unknown): unknown;
  threadDied(threadId: number): void;
  reports(): RaceReport[];
  accessesChecked(): number;
  setJitter(on: boolean): void;
  close(): void;
}

export function startRaceDetector(_options: { log: Log; seed?: number }): RaceDetector {
  throw new Error("The race detector is not built yet.");
}
