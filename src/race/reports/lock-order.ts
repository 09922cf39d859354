import { type HeldLock, type Nesting, nestingKey } from "./findings.js";
import type { RaceReport } from "./report.js";

const MAX_EDGES = 20_000;
const MAX_STEPS_PER_SEARCH = 20_000;

/** Somebody who held `from` waited for `nesting.taken`. */
interface Edge {
  readonly from: HeldLock;
  readonly nesting: Nesting;
}

const excludes = (a: HeldLock, b: HeldLock): boolean => a.id === b.id && !(a.shared && b.shared);

/** Two nestings cannot be under way at once if both hold one lock, such as an outer lock that guards both. */
const canOverlap = (a: Nesting, b: Nesting): boolean =>
  !a.held.some((mine) => b.held.some((theirs) => excludes(mine, theirs)));

/** Finds cycles of waits that could all be under way at once. It runs on the loop. */
export class LockOrder {
  private readonly edgesFrom = new Map<string, Edge[]>();
  private readonly known = new Set<string>();
  /** The rwlocks that somebody waits to write. */
  private readonly written = new Set<string>();
  private edges = 0;

  get isFull(): boolean {
    return this.edges >= MAX_EDGES;
  }

  add(nesting: Nesting): RaceReport[] {
    const key = nestingKey(nesting.held, nesting.taken);
    if (this.isFull || this.known.has(key)) return [];
    this.known.add(key);
    const reports: RaceReport[] = [];
    for (const from of nesting.held) {
      if (from.id === nesting.taken.id) continue;
      const edge = { from, nesting };
      const cycle = this.closeCycle(edge);
      if (cycle !== undefined) reports.push(describe(cycle));
      const edges = this.edgesFrom.get(from.id) ?? [];
      edges.push(edge);
      this.edgesFrom.set(from.id, edges);
      this.edges++;
    }
    return reports;
  }

  addWriter(lockId: string): RaceReport[] {
    if (this.written.has(lockId)) return [];
    this.written.add(lockId);
    const cycles = (this.edgesFrom.get(lockId) ?? []).map(
      (edge) => edge.from.shared && this.closeCycle(edge),
    );
    return cycles.flatMap((cycle) => (cycle ? [describe(cycle)] : []));
  }

  /** A writer that waits for one reader holds up the next. */
  private waitsFor(wanted: HeldLock, held: HeldLock): boolean {
    return excludes(wanted, held) || (wanted.id === held.id && this.written.has(held.id));
  }

  /** Breadth first, so the cycle is a shortest one. */
  private closeCycle(first: Edge): Edge[] | undefined {
    const paths = [[first]];
    const reached = new Set([first]);
    let steps = 0;
    for (const path of paths) {
      const wanted = path[path.length - 1].nesting.taken;
      if (this.waitsFor(wanted, first.from)) return path;
      for (const edge of this.edgesFrom.get(wanted.id) ?? []) {
        steps += path.length;
        if (steps > MAX_STEPS_PER_SEARCH) return undefined;
        if (reached.has(edge) || !this.waitsFor(wanted, edge.from)) continue;
        if (!path.every(({ nesting }) => canOverlap(nesting, edge.nesting))) continue;
        reached.add(edge);
        paths.push([...path, edge]);
      }
    }
    return undefined;
  }
}

function describe(cycle: Edge[]): RaceReport {
  const waits = cycle.map(
    ({ from, nesting }) =>
      `${JSON.stringify(nesting.taken.name)} is taken under ${JSON.stringify(from.name)}`,
  );
  const names = cycle.map(({ from }) => from.name);
  return {
    kind: "lock-order",
    memory: names.sort().join(", "),
    offset: 0,
    message: `${waits.join(", and ")}, which can deadlock.`,
    accesses: cycle.map(({ nesting }) => nesting.access),
  };
}
