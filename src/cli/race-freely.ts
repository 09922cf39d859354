// `heddle race --no-scheduler`: requests run as they would in production, and only happens-before is checked.
import { LSI_HKPT_WORKER_INIT } from "../api/constants.js";
import { onLoopback } from "../config/loopback.js";
import type { ResolvedConfig } from "../config/resolved.js";
import { formatTotals, type Statuses, tally } from "../race/explore/summary.js";
import { lineOf, sendRequest, type TrialRequest } from "../race/explore/trial-requests.js";
import { formatReport } from "../race/reports/format-report.js";
import type { RaceReport } from "../race/reports/report.js";
import { startEngine } from "../server.js";

const ROUNDS = 4;
/** Of each request, in each round. */
const COPIES = 4;
/** An endless response, such as an event stream, is cut off after this long. */
const RESPONSE_MS = 20_000;

/** Sends each request twice in turn, then all of them at once, and prints what was found. */
export async function raceFreely(
  config: ResolvedConfig,
  requests: TrialRequest[],
  seed: number,
): Promise<RaceReport[]> {
  const engine = await startEngine(onLoopback(config));
  engine.race?.stopLogging();
  const statuses: Statuses = new Map();
  const send = async (request: TrialRequest): Promise<void> => {
    const { status, error } = await sendRequest(engine.url, request, AbortSignal.timeout(RESPONSE_MS));
    tally(statuses, lineOf(request), error ?? String(status));
  };
  try {
    await engine.runLifecycle(LSI_HKPT_WORKER_INIT);
    await engine.listen();
    for (const request of [...requests, ...requests]) await send(request);
    for (let round = 0; round < ROUNDS; round++)
      await Promise.all(Array.from({ length: COPIES }, () => requests.map(send)).flat());
  } finally {
    await engine.close();
  }

  const reports = engine.race?.reports() ?? [];
  const accesses = engine.race?.accessesChecked() ?? 0;
  for (const report of reports) console.log(`${formatReport(report)}\n`);
  console.log(formatTotals({ reports, statuses, accesses, seed, suppressed: 0 }).join("\n"));
  return reports;
}
