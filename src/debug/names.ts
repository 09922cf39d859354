/** `wait` and `brk` hold a worker until a debugger attaches. */
export type InspectMode = "inspect" | "wait" | "brk";

/** The global symbol under which a worker process takes news of a pause. */
export const PAUSE_HOOK = "heddle.setPaused";
