// Everything that the controller and a worker process say to each other. Messages travel as JSON.
//
//   controller            worker
//             ◀───────    booted (node:cluster drops a message that comes before the worker listens for it)
//   start     ───────▶    loads modules, runs init_pf and WORKER_INIT, starts pools
//             ◀───────    ready, or failed
//   listen    ───────▶    (sent once all workers of a start are ready, so a failed reload serves nothing)
//             ◀───────    listening, or failed
//   stop      ───────▶    drains, and runs every clean-up
//             ◀───────    stopped
//   exit      ───────▶    (by now it has handed back any connection that was on its way to it)
//             ◀───────    exiting
import type { ResolvedConfig } from "../config/resolved.js";
import type { RaceReport } from "../race/report.js";

export type ToWorker =
  /** `env` is the controller's environment as MAIN_PREFORK left it. */
  | { heddle: "start"; config: ResolvedConfig; env: NodeJS.ProcessEnv }
  | { heddle: "listen"; ports: number[] }
  | { heddle: "stop"; idleGrace: number }
  | { heddle: "exit" };

export type FromWorker =
  | { heddle: "booted" }
  | { heddle: "ready"; sources: string[] }
  | { heddle: "listening"; urls: string[] }
  | { heddle: "failed"; message: string; sources?: string[] }
  /** All that it has found so far. */
  | { heddle: "races"; reports: RaceReport[] }
  | { heddle: "stopped" }
  /** Sent on any exit, a crash included. */
  | { heddle: "exiting" };

/** Modules can use the channel too, for messages of their own. */
export function isOurs<Message extends ToWorker | FromWorker>(message: unknown): message is Message {
  return typeof message === "object" && message !== null && "heddle" in message;
}
