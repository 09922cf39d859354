import type { ChangePoint, Plan } from "../schedule/plan.js";
import { seededRandom } from "../schedule/random.js";
import { hashOfSite } from "../schedule/task.js";
import type { Schedule, Trial } from "./subject.js";

const SWITCH_CHANCES = [0.5, 0.8, 0.25, 0.5, 0.1];
/** Most known bugs need one or two changes of priority. */
const CHANGE_POINTS = [1, 1, 2, 1, 2, 3];

interface Place {
  task: number;
  siteHash: number;
  visits: number;
  /** How often it has been a change point, less a head start for the user's own code. */
  uses: number;
}

/** Decides each schedule from the seed, and from the lines that earlier ones reached. */
export class Planner {
  private readonly random: () => number;
  /** By number of copies, as each has its own tasks. */
  private readonly places = new Map<number, Map<string, Place>>();
  private planned = 0;

  constructor(
    seed: number,
    private readonly copies: readonly number[],
  ) {
    this.random = seededRandom(seed);
  }

  /** The first runs everything in turn. Then random walks and PCT alternate. */
  next(): Schedule {
    const number = this.planned++;
    const pair = Math.floor((number - 1) / 2);
    // Of every four pairs, one has more copies.
    const copies = this.copies[pair % 4 === 3 ? this.copies.length - 1 : 0];
    const common = { dataSeed: this.below(2 ** 14), seed: this.below(2 ** 31) };
    let plan: Plan;
    if (number === 0) plan = { mode: "script", runs: [], dataSeed: common.dataSeed };
    else if (number % 2 === 1) {
      const switchChance = SWITCH_CHANCES[pair % SWITCH_CHANCES.length];
      plan = { ...common, mode: "walk", switchChance, linesUp: pair % 3 !== 2 };
    } else {
      const count = CHANGE_POINTS[pair % CHANGE_POINTS.length];
      plan = { ...common, mode: "pct", changePoints: this.changePoints(copies, count) };
    }
    return { plan, copies };
  }

  learn({ schedule, outcome }: Trial): void {
    const places = this.places.get(schedule.copies) ?? new Map<string, Place>();
    this.places.set(schedule.copies, places);
    const visits = new Map<string, number>();
    const started = new Set<number>();
    for (const { task, site, isChoice } of outcome.trace) {
      if (!isChoice || site === "") continue;
      const key = `${task} ${site}`;
      const visit = (visits.get(key) ?? 0) + 1;
      visits.set(key, visit);
      // Stopping a task before its first step is the same as giving it a low priority.
      if (!started.has(task) && started.add(task)) continue;
      const uses = site.includes("node_modules") ? 2 : 0;
      const place = places.get(key) ?? { task, siteHash: hashOfSite(site), visits: 0, uses };
      place.visits = Math.max(place.visits, visit);
      places.set(key, place);
    }
  }

  /** The first is a place that has been tried least, so that a small budget reaches them all. */
  private changePoints(copies: number, count: number): ChangePoint[] {
    const places = [...(this.places.get(copies)?.values() ?? [])];
    if (places.length === 0) return [];
    const fewest = places.reduce((least, { uses }) => Math.min(least, uses), Infinity);
    return Array.from({ length: count }, (_, index): ChangePoint => {
      const pool = index === 0 ? places.filter(({ uses }) => uses === fewest) : places;
      const place = pool[this.below(pool.length)];
      if (index === 0) place.uses++;
      const visit = [1, place.visits, 1 + this.below(place.visits), 1 + this.below(place.visits)][
        this.below(4)
      ];
      return [place.task, place.siteHash, visit];
    });
  }

  private below(limit: number): number {
    return Math.floor(this.random() * limit);
  }
}
