import type { Checker } from "./checker.js";
import { currentActor } from "./current-actor.js";

/** A pool thread has one. The loop has one for each server in the process that runs the detector. */
export const liveCheckers: Checker[] = [];

/** The checker whose module is running. On the loop there is none for a server without the detector. */
export function runningChecker(): Checker | undefined {
  const state = currentActor()?.state;
  for (const checker of liveCheckers) if (checker.state === state || !checker.isLoop) return checker;
  return undefined;
}

/** For synchronisation, which must not be missed even in a callback that has lost its async context. */
export function likelyChecker(): Checker | undefined {
  return runningChecker() ?? liveCheckers.at(-1);
}
