import * as lsi from "../api/constants.js";
import { onLoopback } from "../config/loopback.js";
import { formatReport } from "../race/reports/format-report.js";
import { type Engine, startEngine } from "../server.js";
import { EXIT_OK, EXIT_RACES } from "./exit-codes.js";
import { keyedReports } from "./messages.js";
import { RaceLog } from "./race-log.js";
import { configFrom, type ServerOptions } from "./server-options.js";
import { parseRequest, sendRequest, type TrialRequest } from "./trial-requests.js";

const ROUNDS = 4;
/** Of each request, in each round. */
const COPIES = 4;

interface RaceOptions extends ServerOptions {
  request?: string[];
  raceReport?: string;
  seed: number;
}

/** `heddle race`: runs the modules in this process under the detector. Gives the exit code. */
export async function race(options: RaceOptions): Promise<number> {
  const requests = (options.request ?? ["GET /"]).map(parseRequest);
  const races = new RaceLog(options.raceReport);
  const config = onLoopback((await configFrom(options)).config);
  config.log = { level: "warn", access: false };

  const engine = await startEngine(config, { raceSeed: options.seed });
  engine.race?.stopLogging();
  let outcomes: string[][];
  try {
    await engine.runLifecycle(lsi.LSI_HKPT_WORKER_INIT);
    await engine.listen();
    outcomes = await exercise(engine, requests);
  } finally {
    await engine.close();
  }

  const reports = engine.race?.reports() ?? [];
  const checked = engine.race?.accessesChecked() ?? 0;
  for (const report of reports) console.log(`${formatReport(report)}\n`);
  for (const [index, { method, path }] of requests.entries())
    console.log(`${method} ${path}: ${tally(outcomes[index])}`);
  const found = reports.length === 1 ? "1 report" : `${reports.length} reports`;
  console.log(
    `Checked ${checked} shared accesses (seed ${options.seed}): ${reports.length > 0 ? found : "no races"}.`,
  );
  if (
    reports.length === 0 &&
    (checked === 0 || outcomes.flat().some((outcome) => !/^[23]\d\d$/.test(outcome)))
  ) {
    console.log("Only code that ran was checked. Use --request to reach the handlers that share memory.");
  }
  races.add(keyedReports(engine.race));
  races.save();
  return reports.length > 0 ? EXIT_RACES : EXIT_OK;
}

/** Sends each request twice in turn, then all of them at once. Gives each one's outcomes. */
async function exercise(engine: Engine, requests: TrialRequest[]): Promise<string[][]> {
  const outcomes = requests.map((): string[] => []);
  const send = async (index: number): Promise<void> => {
    outcomes[index].push(await sendRequest(engine.url, requests[index]));
  };
  const indexes = [...requests.keys()];
  for (const index of [...indexes, ...indexes]) await send(index);
  engine.race?.setJitter(true);
  for (let round = 0; round < ROUNDS; round++) {
    await Promise.all(Array.from({ length: COPIES }, () => indexes.map(send)).flat());
  }
  engine.race?.setJitter(false);
  return outcomes;
}

function tally(outcomes: string[]): string {
  return [...new Set(outcomes)]
    .map((outcome) => `${outcome} (${outcomes.filter((other) => other === outcome).length} times)`)
    .join(", ");
}
