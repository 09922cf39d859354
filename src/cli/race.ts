import { hasCode, messageOf } from "../api/errors.js";
import { explore } from "../race/explore/explorer.js";
import { counted, type Exploration, formatExploration } from "../race/explore/summary.js";
import { parseRequest } from "../race/explore/trial-requests.js";
import { ProgramSubject } from "../race/program/program-subject.js";
import { reportKey } from "../race/reports/report.js";
import { raceSettingsFrom } from "../race/reports/suppressions.js";
import { CommandError, EXIT_OK, EXIT_RACES, EXIT_USAGE } from "./exit-codes.js";
import { RaceLog, type RaceLogOptions } from "./race-log.js";
import type { ServerOptions } from "./server-options.js";

const PROGRESS_EVERY_MS = 100;

interface RaceOptions extends ServerOptions, RaceLogOptions {
  program?: string;
  request?: string[];
  setup?: string[];
  seed: number;
  schedules?: number;
  replay?: string;
  copies?: number;
  /** In seconds. */
  timeout: number;
  scheduler: boolean;
}

/** `heddle race`. Returns the exit code. */
export async function race(options: RaceOptions): Promise<number> {
  try {
    const races = new RaceLog(options);
    const reports = options.scheduler ? await exploreAndPrint(options) : await runFreely(options);
    races.add(reports.map((report) => [reportKey(report), report]));
    races.save();
    return reports.length > 0 ? EXIT_RACES : EXIT_OK;
  } catch (error) {
    throw hasCode(error, "HEDDLE_INVALID_ARGUMENT") ? new CommandError(messageOf(error), EXIT_USAGE) : error;
  }
}

const requestsOf = ({ request = ["GET /"] }: RaceOptions) => request.map(parseRequest);

async function serverConfig(options: RaceOptions) {
  const { config } = await (await import("./server-options.js")).configFrom(options);
  // A warning would be logged once for each schedule.
  config.log = { level: options.scheduler && options.replay === undefined ? "error" : "warn", access: false };
  return config;
}

async function runFreely(options: RaceOptions) {
  const requests = requestsOf(options);
  return (await import("./race-freely.js")).raceFreely(await serverConfig(options), requests, options.seed);
}

async function exploreAndPrint(options: RaceOptions) {
  const progress = process.stderr.isTTY ? progressLine() : undefined;
  let result: Exploration;
  try {
    result = await exploreWith(options, progress?.show);
  } finally {
    progress?.clear();
  }
  if (result.output) console.log(`The program printed:\n${result.output.trimEnd().replace(/^/gm, "  | ")}\n`);
  console.log(formatExploration(result));
  return result.reports;
}

async function exploreWith(options: RaceOptions, onProgress?: ReturnType<typeof progressLine>["show"]) {
  const { program, files, seed, schedules, replay, copies, timeout } = options;
  const { exclude, suppressions } = raceSettingsFrom(options);
  const common = { seed, schedules, replay, suppressions, onProgress, timeoutMs: timeout * 1000 };
  if (program !== undefined)
    return explore(new ProgramSubject({ ...common, file: program, args: files, exclude }), common);

  const requests = requestsOf(options);
  const setup = (options.setup ?? []).map(parseRequest);
  // Only even numbers, as requests may wait for each other in pairs.
  const sent = copies === undefined ? (requests.length === 1 ? [2, 4] : [2]) : [copies];
  const { exploreServer } = await import("../race-trial.js");
  return exploreServer(await serverConfig(options), { ...common, requests, setup, copies: sent });
}

function progressLine() {
  let shownAt = -Infinity;
  return {
    show(done: number, budget: number, found: number): void {
      if (performance.now() - shownAt < PROGRESS_EVERY_MS) return;
      shownAt = performance.now();
      process.stderr.write(`\r\x1b[KSchedule ${done} of ${budget}, ${counted(found, "report")}`);
    },
    clear: () => void process.stderr.write("\r\x1b[K"),
  };
}
