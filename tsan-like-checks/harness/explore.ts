import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  type ExploreOptions,
  type ExploreResult,
  type ExploreSchedulesOptions,
  exploreProgram,
  exploreSchedules,
} from "../../dist/testing.js";
import type { TwinSet, Twins } from "./twins.ts";

export type Side = "faulty" | "fixed";

/** A pair of twins, ready to explore. */
export interface Pair {
  name: string;
  kinds: Twins["kinds"];
  explore(side: Side, options: ExploreOptions): Promise<ExploreResult>;
}

const ROOT = join(import.meta.dirname, "..");

/** Serves the twins that `file` exports. */
export async function exploreTwins(
  file: string,
  name: string,
  twins: Twins,
  side: Side,
  options: Partial<ExploreSchedulesOptions>,
) {
  const folder = mkdtempSync(join(tmpdir(), "heddle-twins-"));
  const imported = (path: string) => JSON.stringify(join(import.meta.dirname, path));
  const kinds = new Set(twins[side].map((request) => ("loop" in request ? "loop" : "threaded")));
  const modules = [...kinds].map((kind) => {
    const source = `import all from ${JSON.stringify(file)};
      import { modulesFor } from ${imported("modules.ts")};
      const { init, ${side}: requests } = all[${JSON.stringify(name)}];
      export default modulesFor({ twin: { init, requests } }).${kind};`;
    writeFileSync(join(folder, `${kind}.mjs`), source);
    return join(folder, `${kind}.mjs`);
  });
  const requests = twins[side].map(
    (request, index) => `GET /${"loop" in request ? "loop" : "threaded"}?program=twin&request=${index}`,
  );
  try {
    return await exploreSchedules({ modules }, { requests, copies: 2, ...options });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export async function serverPairs(): Promise<Pair[]> {
  const files = readdirSync(join(ROOT, "schedules")).map((name) => join(ROOT, "schedules", name));
  const sets: TwinSet[] = await Promise.all(files.map(async (file) => (await import(file)).default));
  return files.flatMap((file, at) =>
    Object.entries(sets[at]).map(([name, twins]) => ({
      name,
      kinds: twins.kinds,
      explore: (side: Side, options: ExploreOptions) => exploreTwins(file, name, twins, side, options),
    })),
  );
}

/** Each takes `faulty` or `fixed` as its argument, and its name ends in the kind of its fault. */
export function programPairs(): Pair[] {
  const files = readdirSync(join(ROOT, "workers")).filter((name) => name.split(".").length === 3);
  return files.map((name) => ({
    name,
    kinds: [name.split(".")[1] as Pair["kinds"][0]],
    explore: (side, options) => exploreProgram(join(ROOT, "workers", name), { args: [side], ...options }),
  }));
}
