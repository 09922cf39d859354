import type { RaceProbe } from "../session/race-probe.js";

export function attachRaceDetector(_threadData: unknown, _call?: (message: unknown) => unknown): RaceProbe {
  throw new Error("The race detector is not built yet.");
}
