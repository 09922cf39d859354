import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type RaceReport, startServer, type TestServer } from "../../dist/testing.js";
import type { Program, Programs } from "./program.ts";

const THREADS = 3;

function writeModules(folder: string, file: string): string[] {
  return ["threaded", "loop"].map((name) => {
    const path = join(folder, `${name}.ts`);
    const source = `import programs from ${JSON.stringify(file)};
      import { modulesFor } from ${JSON.stringify(join(import.meta.dirname, "modules.ts"))};
      export default modulesFor(programs).${name};`;
    writeFileSync(path, source);
    return path;
  });
}

async function sendRequests(server: TestServer, program: string, { requests }: Program, together: boolean) {
  const statuses: Promise<number>[] = [];
  for (const [index, request] of requests.entries()) {
    const query = new URLSearchParams({ program, request: `${index}` });
    const response = server.fetch(`/${"loop" in request ? "loop" : "threaded"}?${query}`);
    statuses.push(response.then((answer) => answer.arrayBuffer().then(() => answer.status)));
    if (!together) await statuses[index];
  }
  return Promise.all(statuses);
}

/** Runs some of the programs that `file` exports, one after another, on a real server with the detector on. */
export async function runPrograms(file: string, programs: Programs, schedule: "in turn" | "together") {
  const folder = mkdtempSync(join(tmpdir(), "heddle-checks-"));
  const outcomes: Record<string, { statuses: number[]; reports: RaceReport[] }> = {};
  const server = await startServer({
    modules: writeModules(folder, file),
    race: true,
    pools: { default: { minThreads: THREADS, maxThreads: THREADS } },
    log: { level: "silent" },
  });
  try {
    for (const [name, program] of Object.entries(programs)) {
      outcomes[name] = {
        statuses: await sendRequests(server, name, program, schedule === "together"),
        reports: [],
      };
    }
  } finally {
    await server.close();
    rmSync(folder, { recursive: true });
  }
  // A report that belongs to no program throws here.
  for (const report of await server.races()) outcomes[report.memory.split("/")[0]].reports.push(report);
  return outcomes;
}
