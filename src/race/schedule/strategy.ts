// Picks the next task. PCT is from Burckhardt, Kothari, Musuvathi and Nagarakatte, "A Randomized Scheduler with
// Probabilistic Guarantees of Finding Bugs" (2010). Its change points here are visits to source lines rather than
// step numbers, so that a line that runs once is as likely as one in a loop.
import { type Board, MAX_RUNS, NOBODY, State } from "./board.js";
import type { Plan, Run } from "./plan.js";
import { fractionOf, mix } from "./random.js";

const MODES = ["script", "pct", "walk"] as const;
/** No task keeps the turn longer while another could run, so a loop that waits in any way at all is fair. */
const QUANTUM = 2003;
/**
 * A task that has repeated itself this often, with nothing changed, is spinning, and yields. Many locks spin a
 * while and then sleep, so most schedules let a task get that far.
 */
const SPIN_REPEATS = [3, 150, 150, 1500];
/** A walk switches less and less often at a line that has run more often than this. */
const FRESH_VISITS = 4;

/** Every method needs the board's guard. */
export class Strategy {
  constructor(private readonly board: Board) {}

  load(plan: Plan): void {
    const { at, script, changePoints } = this.board;
    at.mode = MODES.indexOf(plan.mode);
    at.dataRandom = mix(plan.dataSeed, 5);
    at.spinRepeats = SPIN_REPEATS[plan.mode === "script" ? 0 : plan.seed % SPIN_REPEATS.length];
    if (plan.mode === "script") {
      script.set(plan.runs.flat());
      at.scriptRuns = plan.runs.length;
      return;
    }
    at.random = plan.seed;
    if (plan.mode === "pct") {
      changePoints.set(plan.changePoints.flat());
      at.changePoints = plan.changePoints.length;
    } else {
      at.switchChance = plan.switchChance;
      at.linesUp = Number(plan.linesUp);
    }
  }

  admit(task: number): void {
    this.board.priority[task] = this.mode === "pct" ? 1 + this.random() : 0;
  }

  /** A task is about to take a step. Returns how often it has been at this site, this time included. */
  visit(task: number, siteHash: number): number {
    const { at, visits, changePoints } = this.board;
    const visit = ++visits[mix(task, siteHash) & (visits.length - 1)];
    for (let i = 0; i < at.changePoints * 3; i += 3) {
      if (changePoints[i] === task && changePoints[i + 1] === siteHash && changePoints[i + 2] === visit)
        this.demote(task);
    }
    return visit;
  }

  demote(task: number): void {
    this.board.priority[task] = --this.board.at.lowestPriority;
  }

  /** The task that the script names next, NOBODY to wait for it, or undefined if the script has no say. */
  scripted(enabled: number[], mayWait: boolean): number | undefined {
    const { at, script, state } = this.board;
    for (; at.scriptAt < at.scriptRuns; at.scriptAt++, at.scriptUsed = 0) {
      const task = script[at.scriptAt * 2];
      if (at.scriptUsed >= script[at.scriptAt * 2 + 1]) continue;
      if (enabled.includes(task)) {
        at.scriptUsed++;
        return task;
      }
      if (mayWait && state[task] === State.Lost) return NOBODY;
      at.diverged = 1;
    }
    return undefined;
  }

  /** @param visit of the task that had the turn, to the site where it stands. */
  pick(candidates: number[], visit: number): number {
    if (candidates.length === 1) return candidates[0];
    const { at, isEager } = this.board;
    const last = at.lastRunning;
    if (at.quantum >= QUANTUM && candidates.includes(last)) {
      this.demote(last);
      return this.after(last, candidates);
    }
    if (this.mode === "pct") return this.first(candidates);
    if (this.mode === "script") return candidates.includes(last) ? last : this.first(candidates);

    const eager = at.linesUp ? candidates.filter((task) => isEager[task]) : [];
    const pool = eager.length > 0 ? eager : candidates;
    const stays = this.random() >= at.switchChance * Math.min(1, FRESH_VISITS / visit);
    if (pool.includes(last) && (stays || pool.length === 1)) return last;
    const others = pool.filter((task) => task !== last);
    return others[Math.floor(this.random() * others.length)];
  }

  /** By priority. In a script all are equal, but for tasks that have spun or run too long. */
  private first(candidates: number[]): number {
    const { priority } = this.board;
    return candidates.reduce((a, b) => (priority[b] > priority[a] ? b : a));
  }

  /** Round robin. */
  after(last: number, candidates: number[]): number {
    return candidates.find((task) => task > last) ?? candidates[0];
  }

  noteTurn(task: number): void {
    const { at, runs } = this.board;
    const isSame = task === at.lastRunning;
    at.quantum = isSame ? at.quantum + 1 : 1;
    at.lastRunning = task;
    if (!isSame) at.runs++;
    if (at.runs > MAX_RUNS) return;
    runs[at.runs * 2 - 2] = task;
    runs[at.runs * 2 - 1] = at.quantum;
  }

  runsSoFar(): Run[] {
    const { at, runs } = this.board;
    return Array.from({ length: Math.min(at.runs, MAX_RUNS) }, (_, i) => [runs[i * 2], runs[i * 2 + 1]]);
  }

  private get mode(): Plan["mode"] {
    return MODES[this.board.at.mode];
  }

  private random(): number {
    return fractionOf(this.board.at.random++);
  }
}
