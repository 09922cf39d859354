import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import programs from "./engine.ts";
import { withEngineCopy } from "./harness/engine-copy.ts";
import { runPrograms } from "./harness/run.ts";

type Change = [pattern: RegExp, replacement: string];
type Name = keyof typeof programs;

/** Runs programs on a copy of the engine, with one of its files edited. */
function runOnCopy(names: Name[], schedule: "in turn" | "together", file?: string, edit?: Change) {
  const chosen = Object.fromEntries(names.map((name) => [name, programs[name]]));
  return withEngineCopy(file && edit ? [[file, ...edit]] : [], (folder) =>
    runPrograms(join(folder, "engine.ts"), chosen, schedule),
  );
}

const replacing = (pattern: RegExp, replacement: string): Change => [pattern, replacement];

const PLAIN = {
  store: "(v, i, x) => (v[i] = x)",
  compareExchange: "(v, i, old, x) => (v[i] === old ? ((v[i] = x), old) : v[i])",
};
const withPlain = (op: keyof typeof PLAIN) =>
  replacing(new RegExp(`Atomics\\.${op}\\b`, "g"), `(${PLAIN[op]})`);

describe("Heddle's own code is clean", () => {
  const names = Object.keys(programs) as Name[];
  let outcomes: Awaited<ReturnType<typeof runOnCopy>>;
  beforeAll(async () => {
    outcomes = await runOnCopy(names, "together");
  });

  test.each(names)("%s", (name) => {
    expect(outcomes[name]).toEqual({ statuses: programs[name].requests.map(() => 200), reports: [] });
  });
});

// Each report must be about the data that the step protects, not just about the word that was made plain.
describe("a missing step is reported", () => {
  test.each([
    [
      "commits before it copies",
      /(const beforeWrap.*)([\s\S]*?)this\.commit\(count\);/,
      "$1 this.commit(count);$2",
    ],
    [
      "consumes before it copies",
      /(readOffset;\s+const beforeWrap.*)([\s\S]*?)this\.consume\(count\);/,
      "$1 this.consume(count);$2",
    ],
  ])("a ring that %s", async (_, pattern, replacement) => {
    const { ring } = await runOnCopy(
      ["ring"],
      "together",
      "notifiers/byte-ring.ts",
      replacing(pattern, replacement),
    );
    expect(ring.reports).not.toEqual([]);
    for (const { kind, offset } of ring.reports) expect([kind, offset >= 128]).toEqual(["data-race", true]);
  });

  // In turn, so that the broken code still works and only the detector can tell.
  test.each<[string, Name[], string, Change]>([
    ["a queue with plain stores", ["queue"], "notifiers/job-queue.ts", withPlain("store")],
    [
      "a lock word that is not swapped atomically",
      ["mutex", "spinlock"],
      "notifiers/locks/lock-word.ts",
      withPlain("compareExchange"),
    ],
    ["a reader that leaves by a plain store", ["rwlock"], "notifiers/locks/rwlock.ts", withPlain("store")],
    [
      "a semaphore with a plain balance",
      ["semaphore"],
      "notifiers/locks/semaphore.ts",
      withPlain("compareExchange"),
    ],
    ["a once that is marked done by a plain store", ["once"], "notifiers/locks/once.ts", withPlain("store")],
    [
      "a barrier that does not wait",
      ["barrier"],
      "notifiers/locks/barrier.ts",
      replacing(/wait\.sleep\(/, "false && $&"),
    ],
  ])("%s", async (_, names, file, edit) => {
    const outcomes = await runOnCopy(names, "in turn", file, edit);
    for (const name of names)
      expect(outcomes[name].reports).toContainEqual(
        expect.objectContaining({ kind: "data-race", memory: `${name}/memory` }),
      );
  });

  test("a pool and a table that skip their lock", async () => {
    const edit = replacing(/!this\.lock\.acquireIfIdle\(\)/, "false");
    const outcomes = await runOnCopy(["pool", "table"], "in turn", "shm/journal.ts", edit);
    for (const [name, file] of [
      ["pool", /heap\.ts$/],
      ["table", /table-\w+\.ts$/],
    ] as const) {
      expect(outcomes[name].statuses).toEqual([200, 200, 200]);
      const files = outcomes[name].reports.map(({ accesses }) => accesses[0].stack[0].file);
      expect(files).toContainEqual(expect.stringMatching(file));
    }
  });
});
