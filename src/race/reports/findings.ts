import type { RaceAccess, RaceReport } from "./report.js";
import type { Site } from "./sites.js";

export interface HeldLock {
  /** Its kind and name, as in "mutex accounts". */
  readonly id: string;
  readonly name: string;
  readonly shared: boolean;
  /** Where it was taken, if that is known. */
  readonly site?: Site;
}

/** A lock was waited for while others were held. */
export interface Nesting {
  readonly held: readonly HeldLock[];
  readonly taken: HeldLock;
  readonly access: RaceAccess;
}

export function nestingKey(held: readonly HeldLock[], taken: HeldLock): string {
  return [...held, taken].map((lock) => `${lock.shared ? "r" : "w"}${lock.id}`).join("\0");
}

/** What a thread tells the loop. Under the controlled scheduler, `step` counts the steps that came before it. */
export type Finding = { step?: number } & (
  | { report: RaceReport }
  | { caught: RaceReport }
  | { nesting: Nesting }
  | { writer: string }
  | { warning: string }
);
