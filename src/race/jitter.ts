import type { Actor } from "./check/actor.js";

const PAUSE_ONE_IN = 3;
const LONGEST_PAUSE_MS = 2;
/** Later steps are let through, so that a long loop is not slowed without end. */
const STEPS_PER_REQUEST = 48;

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

/** How long a request pauses before one of its steps. It depends on nothing but the arguments. */
export function pauseMs(seed: number, request: number, step: number): number {
  if (step >= STEPS_PER_REQUEST) return 0;
  let bits = seed | 0;
  for (const part of [request, step, 0]) {
    bits = Math.imul(bits ^ (bits >>> 16) ^ part, 0x9e3779b1) + 0x7f4a7c15;
  }
  const fraction = (bits >>> 8) / 2 ** 24;
  return fraction < 1 / PAUSE_ONE_IN ? fraction * PAUSE_ONE_IN * LONGEST_PAUSE_MS : 0;
}

/** Shakes the schedule, so that requests take branches that they take only when they overlap. */
export function jitter(actor: Actor): void {
  const ms = pauseMs(actor.state.seed, actor.owner, actor.jitterSteps++);
  if (ms > 0) Atomics.wait(neverNotified, 0, 0, ms);
}
