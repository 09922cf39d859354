import { sync } from "../notifiers/sync-observer.js";
import type { Checker } from "./check/checker.js";
import { stopFollowingActors } from "./check/current-actor.js";
import { liveCheckers } from "./check/live-checkers.js";
import { observer } from "./check/observer.js";
import { instrumentCommonJs } from "./instrument/commonjs.js";
import { hideInsertions } from "./instrument/markers.js";
import { HOOKS } from "./instrument/rewrite.js";
import { hooks } from "./runtime/hooks.js";
import { watchIteration } from "./runtime/iteration.js";

let undoPatches: (() => void)[] = [];

/** Turns checking on in this thread. The last checker to leave puts back all that was changed. */
export function install(checker: Checker): void {
  // The global stays for good, because instrumented code may outlive its server.
  if (!(HOOKS in globalThis)) Object.defineProperty(globalThis, HOOKS, { value: hooks });
  if (liveCheckers.push(checker) > 1) return;
  sync.observer = observer;
  undoPatches = [watchIteration(), instrumentCommonJs(), hideInsertions()];
}

export function uninstall(checker: Checker): void {
  checker.isClosed = true;
  liveCheckers.splice(liveCheckers.indexOf(checker), 1);
  if (liveCheckers.length > 0) return;
  sync.observer = undefined;
  for (const undo of undoPatches) undo();
  stopFollowingActors();
}
