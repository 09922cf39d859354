// Time spent at a breakpoint must not count towards a deadline.

/** A debugger that does not come through `heddle serve --inspect` gives no sign of its pauses. */
export const HAS_OTHER_DEBUGGER =
  process.env.VSCODE_INSPECTOR_OPTIONS !== undefined ||
  /(?:^|\s)--inspect(?:-brk|-wait)?(?:[=\s]|$)/.test(
    `${process.execArgv.join(" ")} ${process.env.NODE_OPTIONS}`,
  );

let total = 0;
let since = HAS_OTHER_DEBUGGER ? performance.now() : undefined;

/**
 * How long a debugger has held this server so far: the loop or any thread. Take what it grows by off a
 * deadline's elapsed time. It is right on a worker's event loop and in the controller.
 */
export function pausedMs(): number {
  return since === undefined ? total : total + performance.now() - since;
}

export function setPaused(paused: boolean): void {
  total = pausedMs();
  since = paused || HAS_OTHER_DEBUGGER ? performance.now() : undefined;
}
