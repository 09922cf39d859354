import type { SyncObject, SyncObserver } from "../../notifiers/sync-observer.js";
import { callerSite, UNKNOWN_SITE } from "../reports/sites.js";
import { ATOMIC, FREE, READ, TABLE_STEP, WRITE } from "../shared/access-kind.js";
import { hashText } from "../shared/name-table.js";
import type { SyncClock, SyncClocks } from "../shared/sync-clocks.js";
import type { Actor } from "./actor.js";
import { type Checker, memoryOf } from "./checker.js";
import { likelyChecker, liveCheckers, runningChecker } from "./live-checkers.js";

const idOf = (lock: SyncObject): string => `${lock.kind} ${lock.name}`;
const clockOf = (clocks: SyncClocks, name: string, variant = 0): SyncClock =>
  clocks.find(hashText(name), name.length * 2 + variant);

// A lock has two clocks. Writers release into the first, which all acquire. Readers release into the second,
// which only writers acquire, so that two readers stay unordered.
const WRITERS = 0;
const READERS = 1;

function guarded(checker: Checker, entry: SyncClock, step: () => void): void {
  checker.state.guards.enter(entry.guard);
  try {
    step();
  } finally {
    checker.state.guards.leave(entry.guard);
  }
}

/** A holder that is still counted never let go, so its thread died, and all that it did is over. */
function followHolders(checker: Checker, actor: Actor, entry: SyncClock): void {
  guarded(checker, entry, () => {
    if (entry.holders > 0) entry.clock.set(checker.state.timeline.now.subarray(0, entry.clock.length));
    entry.holders = 0;
    actor.acquire(entry.clock);
  });
}

function engineAccess(buffer: SharedArrayBuffer, offset: number, size: number, kind: number): void {
  const memory = memoryOf(buffer);
  memory?.checker.access(memory, offset, size, kind, callerSite() ?? UNKNOWN_SITE);
}

/** Turns what locks, pools and tables do into edges and accesses. */
export const observer: SyncObserver = {
  memoryOpened(buffer, name) {
    runningChecker()?.watch(buffer, name, `${buffer.byteLength} ${name}`);
  },

  allocated(buffer, offset, size) {
    const memory = memoryOf(buffer);
    memory?.checker.forget(memory, offset, size);
  },

  freed: (buffer, offset, size) => engineAccess(buffer, offset, size, WRITE | FREE),

  accessed(buffer, offset, size, op) {
    engineAccess(buffer, offset, size, (op === "write" ? WRITE : READ) | ATOMIC | TABLE_STEP);
  },

  locked(lock, shared, tried) {
    const checker = likelyChecker();
    if (checker === undefined) return;
    const { actor, state } = checker;
    const taken = { id: idOf(lock), name: lock.name, shared, site: actor.takeLockSite() };
    followHolders(checker, actor, clockOf(state.lockClocks, taken.id, WRITERS));
    if (lock.kind === "rwlock" && !shared)
      followHolders(checker, actor, clockOf(state.lockClocks, taken.id, READERS));
    const mine = clockOf(state.lockClocks, taken.id, shared ? READERS : WRITERS);
    guarded(checker, mine, () => mine.holders++);

    if (lock.kind === "rwlock" && !shared && !tried && !checker.isStarting) checker.reporter.writer(taken.id);
    const mayDeadlock = !tried && actor.held.length > 0 && !checker.isStarting;
    if (mayDeadlock && runningChecker() === checker) checker.reporter.nesting(actor, taken);
    actor.setHeld([...actor.held, taken]);
    checker.lockHolders.add(actor);
  },

  unlocking(lock, shared) {
    const checker = likelyChecker();
    if (checker === undefined) return;
    const { actor } = checker;
    const id = idOf(lock);
    const holder = holderOf(checker, id);
    const entry = clockOf(checker.state.lockClocks, id, shared ? READERS : WRITERS);
    guarded(checker, entry, () => {
      entry.holders = Math.max(entry.holders - 1, 0);
      checker.release(actor, entry.clock);
      if (holder !== actor) holder?.release(entry.clock);
    });
    if (holder === undefined) return;
    const last = holder.held.findLastIndex((held) => held.id === id);
    holder.setHeld(holder.held.toSpliced(last, 1));
    if (holder.held.length === 0) checker.lockHolders.delete(holder);
  },

  releasing(channel) {
    const checker = likelyChecker();
    if (checker === undefined) return;
    const entry = clockOf(checker.state.channelClocks, channel);
    guarded(checker, entry, () => checker.release(checker.actor, entry.clock));
  },

  acquired(channel) {
    const checker = likelyChecker();
    if (checker === undefined) return;
    const entry = clockOf(checker.state.channelClocks, channel);
    guarded(checker, entry, () => checker.actor.acquire(entry.clock));
  },

  callingOnce(once) {
    const checker = runningChecker();
    if (checker === undefined) return;
    const { actor } = checker;
    const id = idOf(once);
    if (actor.oncesPassed.has(id)) return;
    actor.oncesPassed = new Set(actor.oncesPassed).add(id);
    // Had this caller come first, or second, it would have run the function or waited for it.
    if (actor.held.length > 0 && !checker.isStarting)
      checker.reporter.nesting(actor, { id, name: once.name, shared: false });
  },

  runningOnce(once, isRunning) {
    const actor = runningChecker()?.actor;
    const id = idOf(once);
    if (isRunning) actor?.setHeld([...actor.held, { id, name: once.name, shared: false }]);
    else actor?.setHeld(actor.held.filter((held) => held.id !== id));
  },

  misused(lock, what) {
    const id = idOf(lock);
    // On the loop, the engine finds a lock that was left held when no module's code is running.
    const checker = runningChecker() ?? liveCheckers.find((each) => holderOf(each, id)?.request);
    if (checker === undefined) return;
    const holder = holderOf(checker, id);
    const caller = callerSite();
    const site = caller ?? holder?.held.find((held) => held.id === id)?.site ?? UNKNOWN_SITE;
    const actor = caller === undefined && holder !== undefined ? holder : checker.actor;
    const message = `The ${lock.kind} ${JSON.stringify(lock.name)} ${what}.`;
    checker.reporter.misuse(actor, lock.name, message, site);
  },
};

/** A lock belongs to a thread, so one request there can let go of what another took. */
function holderOf(checker: Checker, id: string): Actor | undefined {
  const holds = (actor: Actor) => actor.held.some((held) => held.id === id);
  return holds(checker.actor) ? checker.actor : [...checker.lockHolders].find(holds);
}
