// Measures the scheduler against the twins: npx tsx tsan-like-checks/sweep.ts [SEEDS] [REPLAYS] [PATTERN]
// Each fault must be found on every seed, its first token must give the same report every time, and its corrected
// twin must stay clean. All with default settings.
import { type Pair, programPairs, serverPairs } from "./harness/explore.ts";

const [seeds = 20, replays = 20] = process.argv.slice(2, 4).map(Number);
const pattern = new RegExp(process.argv[4] ?? "");
const twinSeeds = Number(process.env.TWIN_SEEDS ?? seeds);
const twinSchedules = Number(process.env.TWIN_SCHEDULES) || undefined;

async function sweep({ name, kinds, explore }: Pair): Promise<boolean> {
  const counts = { found: 0, replayed: 0, clean: 0, mostSchedules: 0, slowestMs: 0 };
  for (let seed = 1; seed <= seeds; seed++) {
    const start = performance.now();
    const { reports, schedules, text } = await explore("faulty", { seed });
    counts.slowestMs = Math.max(counts.slowestMs, Math.round(performance.now() - start));
    counts.mostSchedules = Math.max(counts.mostSchedules, schedules);
    const report = reports.find(({ kind }) => kinds.includes(kind));
    if (report) counts.found++;
    else console.log(text);
    for (let turn = 0; report && seed === 1 && turn < replays; turn++) {
      const again = await explore("faulty", { replay: report.schedule?.replay });
      const isSame = again.reports.some((each) => JSON.stringify(each) === JSON.stringify(report));
      if (isSame) counts.replayed++;
      else console.log(text, again.text);
    }
    if (seed > twinSeeds) continue;
    const twin = await explore("fixed", { seed, schedules: twinSchedules });
    if (twin.reports.length === 0) counts.clean++;
    else console.log(twin.text);
  }
  const { found, replayed, clean, mostSchedules, slowestMs } = counts;
  console.log(
    `${name}: found ${found}/${seeds} (at most ${mostSchedules} schedules, ${slowestMs} ms), ` +
      `replayed ${replayed}/${replays}, twin clean ${clean}/${twinSeeds}`,
  );
  return found === seeds && replayed === replays && clean === twinSeeds;
}

for (const pair of [...(await serverPairs()), ...programPairs()]) {
  if (pattern.test(pair.name) && !(await sweep(pair))) process.exitCode = 1;
}
