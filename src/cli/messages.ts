// Everything that the controller and a worker process say to each other. Messages travel as JSON.
//
//   controller            worker
//             ◀───────    booted (node:cluster drops a message that comes before the worker listens for it)
//   start     ───────▶    loads modules, runs init_pf and WORKER_INIT, starts pools
//             ◀───────    ready, or failed
//   listen    ───────▶    (sent once all workers of a start are ready, so a failed reload serves nothing)
//             ◀───────    listening, or failed
//   stop      ───────▶
//             ◀───────    draining (it accepts no more; it finishes requests and runs every clean-up)
//             ◀───────    stopped
//   exit      ───────▶    (by now it has handed back any connection that was on its way to it)
//             ◀───────    exiting
//
// A process that reads the configuration gets `configure`, and answers `configured` or `failed`.
// With the admin listener on, an `ask` may come at any time after `ready`, and gets an `answer`.
import type { LastWords, Question } from "../admin/protocol.js";
import type { ResolvedConfig } from "../config/resolved.js";
import type { FailedSources } from "../loader/load-error.js";
import type { RaceDetector } from "../race/detector.js";
import type { RaceReport } from "../race/reports/report.js";
import type { EnvChanges } from "./environment.js";
import { explain } from "./explain.js";
import type { LoadedConfig, ServerOptions } from "./server-options.js";

/** A reload may start workers of a newer Heddle. Raise this when they could not work under an older controller. */
export const PROTOCOL = 1;

export type ToWorker =
  | { heddle: "configure"; options: ServerOptions }
  /** `env` is what the configuration file and the MAIN_* hooks have changed. */
  | { heddle: "start"; config: ResolvedConfig; env: EnvChanges }
  | { heddle: "listen"; ports: number[] }
  | { heddle: "stop"; idleGrace: number }
  | { heddle: "exit" }
  | { heddle: "ask"; id: number; question: Question; args: unknown[] };

export interface Readiness {
  /** The modules' files. */
  sources: string[];
  /** What did not start and was left out, such as "module auth". */
  broken: string[];
}

/** Reports of one fault have one key. */
export type KeyedReport = [key: string, report: RaceReport];

export function keyedReports(race: RaceDetector | undefined): KeyedReport[] {
  return race?.reports().map((report) => [race.keyOf(report), report]) ?? [];
}

export type FromWorker =
  | { heddle: "booted"; protocol: number }
  | { heddle: "configured"; loaded: LoadedConfig }
  /** A thread has loaded one more of the user's files. */
  | { heddle: "source"; file: string }
  | ({ heddle: "ready"; hasAgent: boolean } & Readiness)
  | { heddle: "listening"; urls: string[] }
  | { heddle: "failed"; message: string; sources?: string[] }
  /** All that it has found so far. */
  | { heddle: "races"; reports: KeyedReport[] }
  | { heddle: "draining" }
  | { heddle: "stopped" }
  /** Sent on any exit, a crash included. */
  | { heddle: "exiting"; lastWords?: LastWords }
  | { heddle: "answer"; id: number; answer: unknown };

export function failure(error: unknown): FromWorker {
  return {
    heddle: "failed",
    message: explain(error),
    sources: (error as FailedSources | undefined)?.sources,
  };
}

/** Modules can use the channel too, for messages of their own. */
export function isOurs<Message extends ToWorker | FromWorker>(message: unknown): message is Message {
  return typeof message === "object" && message !== null && "heddle" in message;
}
