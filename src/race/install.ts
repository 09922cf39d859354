import type { Rewriter } from "../loader/loads.js";
import { sync } from "../notifiers/sync-observer.js";
import { Checker } from "./check/checker.js";
import { stopFollowingActors } from "./check/current-actor.js";
import { liveCheckers } from "./check/live-checkers.js";
import { observer } from "./check/observer.js";
import { syncScheduler } from "./control/sync-scheduler.js";
import { virtualizeTimers } from "./control/timers.js";
import { instrumentCommonJs, rewriterData } from "./instrument/commonjs.js";
import { HOOKS, hideInsertions } from "./instrument/markers.js";
import type { RewriterData } from "./instrument/rewriter.js";
import { hooks } from "./runtime/hooks.js";
import { watchIteration } from "./runtime/iteration.js";
import { replaceFunctions } from "./runtime/replaced-functions.js";
import { Scheduler } from "./schedule/scheduler.js";
import { SharedState } from "./shared/state.js";
import type { ThreadData } from "./thread-data.js";

let undoPatches: (() => void)[] = [];
let undoTimers: (() => void) | undefined;

/** For the loader, which passes ES modules through it. */
export function rewriterFor({
  exclude,
  isProgram = false,
  buffers,
}: ThreadData): Rewriter & { data: RewriterData } {
  const data = { exclude, isProgram, journal: buffers.journal, guards: buffers.guards };
  return { url: new URL("./instrument/rewriter.js", import.meta.url).href, data };
}

/** Turns checking on in this thread. The last checker to leave puts back all that was changed. */
export function install(data: ThreadData, isLoop: boolean): Checker {
  const state = new SharedState(data);
  const checker = new Checker(state, isLoop, data.schedule && new Scheduler(data.schedule, state.guards));
  rewriterData.set(checker, rewriterFor(data).data);
  // The global stays for good, because instrumented code may outlive its server.
  if (!(HOOKS in globalThis)) Object.defineProperty(globalThis, HOOKS, { value: hooks });
  if (checker.scheduler !== undefined) {
    sync.scheduler = syncScheduler;
    undoTimers ??= virtualizeTimers();
  }
  if (liveCheckers.push(checker) === 1) {
    sync.observer = observer;
    undoPatches = [watchIteration(), instrumentCommonJs(), hideInsertions(), replaceFunctions()];
  }
  return checker;
}

export function uninstall(checker: Checker): void {
  checker.isClosed = true;
  liveCheckers.splice(liveCheckers.indexOf(checker), 1);
  if (!liveCheckers.some(({ scheduler }) => scheduler !== undefined)) {
    sync.scheduler = undefined;
    undoTimers?.();
    undoTimers = undefined;
  }
  if (liveCheckers.length > 0) return;
  sync.observer = undefined;
  for (const undo of undoPatches) undo();
  stopFollowingActors();
}
