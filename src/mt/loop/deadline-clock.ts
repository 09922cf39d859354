import { pausedMs } from "../../diagnostics/debugger-pauses.js";

/** Milliseconds on a clock that stands still while a debugger holds the server. */
export const deadlineClock = (): number => performance.now() - pausedMs();

export interface Deadline {
  cancel(): void;
}

/** `setTimeout` by that clock. */
export function setDeadline(ms: number, expire: () => void): Deadline {
  const due = deadlineClock() + ms;
  const look = (): void => {
    const left = due - deadlineClock();
    if (left < 1) expire();
    else timer = setTimeout(look, Math.min(left, LONGEST_TIMER_MS));
  };
  let timer = setTimeout(look, Math.min(ms, LONGEST_TIMER_MS));
  return { cancel: () => clearTimeout(timer) };
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;
