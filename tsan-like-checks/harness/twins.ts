import type { RaceReport } from "heddle/testing";
import type { Request, Step } from "./program.ts";

type Requests = (Step | Request)[];

/** A fault that needs a particular schedule, and the same program corrected. Each request is sent twice. */
export interface Twins {
  /** What the fault may be reported as. */
  kinds: RaceReport["kind"][];
  faulty: Requests;
  fixed: Requests;
  init?: Step;
}

export type TwinSet = Record<string, Twins>;

export function must(holds: unknown, what: string): void {
  if (!holds) throw new Error(what);
}

/** Fails if two requests claim one number. */
export function claim({ flags }: { flags: Int32Array }, number: number): void {
  must(Atomics.exchange(flags, 8 + number, 1) === 0, `${number} was given twice`);
}
