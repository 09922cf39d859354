// Time spent at a breakpoint must not count towards a deadline.

/** Whether this process was started so that a debugger can attach. */
export const IS_DEBUGGABLE =
  process.env.VSCODE_INSPECTOR_OPTIONS !== undefined ||
  `${process.execArgv} ${process.env.NODE_OPTIONS}`.includes("--inspect");

let total = 0;
let since: number | undefined;

/**
 * How long a debugger has held this server so far: the loop or any thread. Take what it grows by off a
 * deadline's elapsed time. It is right on a worker's event loop and in the controller.
 */
export function pausedMs(): number {
  return since === undefined ? total : total + Math.max(0, performance.now() - since);
}

/** The pause counts from `delay` ms on, unless there is other news by then. */
export function setPaused(paused: boolean, delay = 0): void {
  total = pausedMs();
  since = paused ? performance.now() + delay : undefined;
}
