// What the admin listener asks of each process that runs an engine. All of it survives JSON.
import type { LogLevel } from "../config/resolved.js";
import type { ServerDescription } from "../core/inspect.js";
import type { Family } from "./families.js";
import type { Second } from "./history.js";
import type { Profile } from "./profile.js";
import type { RecentError } from "./recent-errors.js";
import type { WatchedStats } from "./watched.js";

/** What an operator has changed while the server runs. */
export interface Overrides {
  switchedOff: string[];
  logLevel?: LogLevel;
}

export type Phase = "starting" | "serving" | "draining";

export interface WorkerState {
  phase: Phase;
  /** In seconds. */
  uptime: number;
  rss: number;
  urls: string[];
  stats: WatchedStats;
  server: ServerDescription;
  /** By handler module. */
  handled: Record<string, { requests: number; errors: number }>;
  history: Second[];
  errors: RecentError[];
  trouble: string | null;
}

/** What a worker leaves behind. */
export interface LastWords {
  metrics: Family[];
  history: Second[];
  errors: RecentError[];
}

export interface Questions {
  /** Why it cannot serve requests now, or null if it can. */
  trouble(): string | null;
  state(): WorkerState;
  metrics(): Family[];
  /** Null if there is no such thread. */
  stack(threadId: number): Promise<string | null>;
  /** One for each of the pool's threads. */
  profile(pool: string, ms: number): Promise<Profile[]>;
  apply(overrides: Overrides): null;
}

export type Question = keyof Questions;
export type Answer<Q extends Question> = Awaited<ReturnType<Questions[Q]>>;

/** The way to one worker. While its event loop is blocked, no answer comes. */
export interface WorkerLink {
  readonly pid: number;
  ask<Q extends Question>(question: Q, ...args: Parameters<Questions[Q]>): Promise<Answer<Q>>;
}
