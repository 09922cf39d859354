/** A task, and how many turns it takes in a row. */
export type Run = [task: number, turns: number];

/** The task's priority drops below all others just before this visit to this site. */
export type ChangePoint = [task: number, siteHash: number, visit: number];

/** How one schedule is chosen. `dataSeed` decides what `Math.random` returns in checked code. */
export type Plan = { dataSeed: number } & (
  | {
      /** After the runs, each task goes on until it must wait. With none, that is all tasks in turn. */
      mode: "script";
      runs: Run[];
    }
  | { mode: "pct"; seed: number; changePoints: ChangePoint[] }
  | {
      mode: "walk";
      seed: number;
      switchChance: number;
      /** Starts, messages and packages' steps go first, so that threads meet at the user's own accesses. */
      linesUp: boolean;
    }
);
