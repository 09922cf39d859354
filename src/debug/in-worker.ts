// The worker process's side of `heddle serve --inspect`.
import { open, url, waitForDebugger } from "node:inspector";

/** `wait` and `brk` hold a worker until a debugger attaches. */
export type InspectMode = "inspect" | "wait" | "brk";

/** Opens Node's inspector on a port that only the controller is told. Call it before modules load. */
export async function openInspector(): Promise<void> {
  const mode = process.env.HEDDLE_INSPECT as InspectMode;
  delete process.env.HEDDLE_INSPECT;
  if (url() === undefined) open(0, "127.0.0.1");
  await new Promise((sent) => process.send?.({ heddleInspector: url() }, sent));
  if (mode !== "inspect") waitForDebugger();
  // biome-ignore lint/suspicious/noDebugger: this is the stop that --inspect-brk asks for
  if (mode === "brk") debugger; // No module has loaded yet. Set breakpoints, then resume.
}
