import { join } from "node:path";
import { expect, test } from "vitest";
import programs from "./engine-schedules.ts";
import { type Edit, withEngineCopy } from "./harness/engine-copy.ts";
import { exploreTwins } from "./harness/explore.ts";

/** A sleeper looks up now and then, which would hide a lost wake-up. */
const NO_SLICES: Edit = ["notifiers/locks/wait.ts", /const SLICE_MS = \d+/, "const SLICE_MS = Infinity"];

const explore = (name: string, edits: Edit[], schedules: number) =>
  withEngineCopy([NO_SLICES, ...edits], (folder) =>
    exploreTwins(join(folder, "engine-schedules.ts"), name, programs[name] as never, "fixed", {
      schedules,
      copies: 1,
    }),
  );

test.each(Object.keys(programs))(
  "Heddle's %s is clean in every schedule",
  { timeout: 120_000 },
  async (name) => {
    const { reports, text } = await explore(name, [], Number(process.env.HEDDLE_SCHEDULES ?? 60));
    expect(reports, text).toEqual([]);
    expect(text).not.toMatch(/went on and on|Only code that ran/);
  },
);

// Every access stays atomic, so only a schedule can show these.
test.each<[string, string, RegExp, ...Edit]>([
  [
    "ring",
    "is seen to be empty before it is seen to be closed",
    /uncaught-error/,
    "notifiers/byte-ring.ts",
    /this\.closed && this\.readable === 0/,
    "this.readable === 0 && this.closed",
  ],
  [
    "queue",
    "does not look whether it won a job",
    /uncaught-error/,
    "notifiers/job-queue.ts",
    /if \(won\) return slot/,
    "return slot",
  ],
  [
    "notifier",
    "does not move its epoch on",
    /deadlock/,
    "notifiers/notifier.ts",
    /Atomics\.add\(words, EPOCH, 1\);/,
    "",
  ],
  [
    "mutex",
    "is taken by a sleeper that forgets the other sleepers",
    /deadlock/,
    "notifiers/locks/lock-word.ts",
    /this\.mine \| \(spansProcesses \? SLEEPERS : flags\)/,
    "this.mine",
  ],
  [
    "rwlock",
    "has a reader leave without a notify",
    /deadlock/,
    "notifiers/locks/rwlock.ts",
    /if \(!this\.gate\.isIdle\) Atomics\.notify\(this\.words, slot\);/,
    "",
  ],
  [
    "semaphore",
    "posts without a notify",
    /deadlock/,
    "notifiers/locks/semaphore.ts",
    /Atomics\.notify\(.*;/,
    "",
  ],
  [
    "once",
    "does not look again under its lock",
    /uncaught-error/,
    "notifiers/locks/once.ts",
    /if \(Atomics\.load\(this\.words, DONE\) !== 0\) return;/,
    "",
  ],
])("a %s that %s is reported", { timeout: 120_000 }, async (name, _, kind, ...edit) => {
  const { reports, text } = await explore(name, [edit], 1000);
  expect(reports[0]?.kind, text).toMatch(kind);
});
