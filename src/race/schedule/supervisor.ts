// The one part of the scheduler that knows real time. It counts the time that the process sleeps and the processor
// time that it uses, but not the time that it waits for a core, so a busy machine does not look like a hang.
import { NOBODY, State, Verdict } from "./board.js";
import { cpuMs, wantsToRun } from "./process-load.js";
import type { Scheduler } from "./scheduler.js";

export const TICK_MS = 10;
/** A longer gap between ticks means that the process was stopped, or that nobody was there to tick. */
const LONGEST_TICK_MS = 600;
/** The running task loses the turn after this long without a step. One that has lost it before gets less. */
const PATIENCE_ASLEEP_MS = 250;
const PATIENCE_BUSY_MS = 2000;
const IMPATIENCE = 10;
const LOOK_EVERY_MS = 50;

/** Any thread may call this, as often as it likes. */
export function supervise(scheduler: Scheduler): void {
  const { board } = scheduler;
  const { at } = board;
  const time = Date.now();
  if (!scheduler.isActive || Math.abs(time - at.tickedAt) < TICK_MS) return;
  scheduler.listener.ticked?.();
  const cpu = cpuMs("self");
  const isStalled = scheduler.allSteps === at.tickedSteps;
  const isAsleep = isStalled && !wantsToRun("self");
  scheduler.whileActive(() => {
    const isFirst = at.tickedAt === 0;
    const asleep = isAsleep && !isFirst ? Math.max(0, Math.min(time - at.tickedAt, LONGEST_TICK_MS)) : 0;
    const busy = isAsleep || isFirst ? 0 : Math.max(0, cpu - at.tickedCpu);
    at.tickedAt = time;
    at.tickedCpu = cpu;
    at.spentMs += asleep + busy;
    if (scheduler.allSteps === at.tickedSteps) {
      at.asleepMs += asleep;
      at.busyMs += busy;
      at.turnAsleepMs += asleep;
      at.turnBusyMs += busy;
      judgeStall(scheduler);
    } else {
      at.tickedSteps = scheduler.allSteps;
      at.asleepMs = at.busyMs = at.turnAsleepMs = at.turnBusyMs = 0;
      judgeSpinning(scheduler, busy);
    }
  });
}

function judgeSpinning(scheduler: Scheduler, busyMs: number): void {
  const { at } = scheduler.board;
  if (at.staleSteps > 0) at.spinMs += busyMs;
  const limit = at.lost > 0 ? at.timeoutMs : at.timeoutMs / 2;
  if (at.spinMs > limit && scheduler.nextDeadline === Infinity) scheduler.end(Verdict.Hang);
}

function judgeStall(scheduler: Scheduler): void {
  const { board } = scheduler;
  const { at } = board;
  const stalledMs = at.asleepMs + at.busyMs;
  const task = at.running;
  if (task !== NOBODY) {
    const haste = board.timesLost[task] > 0 ? IMPATIENCE : 1;
    if (at.turnAsleepMs * haste < PATIENCE_ASLEEP_MS && at.turnBusyMs < PATIENCE_BUSY_MS) return;
    board.timesLost[task]++;
    board.state[task] = State.Lost;
    at.lost++;
    at.running = NOBODY;
    return;
  }
  const deadline = scheduler.nextDeadline;
  if (deadline < Infinity) {
    // Checked code runs slower than it would alone, so its processor time counts only late.
    const waited = at.asleepMs + Math.max(0, at.busyMs - at.timeoutMs / 2);
    if (waited >= deadline - at.now) {
      scheduler.passTime(deadline);
      at.asleepMs = at.busyMs = 0;
      return;
    }
  } else if (at.lost === 0 && stalledMs >= at.timeoutMs / 2) return scheduler.end(Verdict.Deadlock);
  else if (stalledMs >= at.timeoutMs) return scheduler.end(Verdict.Hang);
  // Code out of sight may have changed a word that one of them waits on.
  if (at.spentMs - at.signalledAt < LOOK_EVERY_MS) return;
  at.signalledAt = at.spentMs;
  for (const blocked of board.tasksIn(State.Blocked)) board.signal(blocked);
}
