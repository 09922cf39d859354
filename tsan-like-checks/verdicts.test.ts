import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import type { Programs } from "./harness/program.ts";
import { runPrograms } from "./harness/run.ts";

const folder = join(import.meta.dirname, "programs");
const files = await Promise.all(
  readdirSync(folder).map(async (name) => {
    const file = join(folder, name);
    return { name, file, programs: (await import(file)).default as Programs };
  }),
);

function linesMarkedIn(file: string, program: string): string[] {
  const lines = readFileSync(file, "utf8").split(/\r?\n/);
  const start = lines.indexOf(`  ${JSON.stringify(program)}: {`);
  const end = lines.indexOf("  },", start);
  return lines.flatMap((text, i) =>
    i > start && i < end && text.endsWith("// here") ? `${file}:${i + 1}` : [],
  );
}

describe.each(files)("$name", ({ file, programs }) => {
  for (const schedule of ["in turn", "together"] as const) {
    const chosen = Object.entries(programs).filter(([, program]) =>
      ["any", schedule].includes(program.schedule ?? "in turn"),
    );

    describe(schedule, () => {
      let outcomes: Awaited<ReturnType<typeof runPrograms>>;
      beforeAll(async () => {
        outcomes = await runPrograms(file, Object.fromEntries(chosen), schedule);
      });

      test.each(chosen)("%s", (name, { verdict, requests }) => {
        const { statuses, reports } = outcomes[name];
        expect(statuses).toEqual(requests.map(() => 200));
        if (verdict === "clean") return expect(reports).toEqual([]);
        expect(new Set(reports.map(({ kind }) => kind))).toEqual(new Set([verdict]));
        const frames = reports.flatMap(({ accesses }) => accesses.map(({ stack }) => stack[0]));
        const named = frames.map(({ file, line }) => `${file}:${line}`);
        expect(new Set(named)).toEqual(new Set(linesMarkedIn(file, name)));
      });
    });
  }
});
