import { describe, expect, test } from "vitest";
import { programPairs, serverPairs } from "./harness/explore.ts";

// One seed and a small budget for the twins. sweep.ts runs twenty seeds with the default one.
describe.each([
  { of: "requests", pairs: await serverPairs(), schedules: 16 },
  { of: "programs", pairs: programPairs(), schedules: 3 },
])("schedules of $of", ({ pairs, schedules }) => {
  test.each(pairs)("$name", { timeout: 180_000 }, async ({ kinds, explore }) => {
    const { reports, text } = await explore("faulty", { schedules: 500 });
    expect(kinds, text).toContain(reports[0]?.kind);
    expect(reports[0].schedule?.isRepeatable, text).toBe(true);

    const twin = await explore("fixed", { schedules });
    expect(twin.reports, twin.text).toEqual([]);
    expect(twin.text).not.toMatch(/went on and on/);
  });
});
