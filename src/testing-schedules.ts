// The controlled scheduler for tests. It is loaded only when one of these is called.
import { checkFunction, checkInteger, invalidArgument } from "./api/arguments.js";
import { checkNodeVersion } from "./api/node-version.js";
import type { LoopSharedApi } from "./api/shared.js";
import { resolveConfig } from "./config/resolve.js";
import type { Config } from "./config/types.js";
import type { Exploration } from "./race/explore/summary.js";
import type { TrialResponse } from "./race/explore/trial-requests.js";
import type { RaceReport } from "./race/reports/report.js";
import type { RaceOptions } from "./race/reports/suppressions.js";

/** What {@link exploreSchedules} and {@link exploreProgram} both take. */
export interface ExploreOptions extends RaceOptions {
  /** How many schedules to explore. The default is 500, or 50 of a program, within 20 seconds. */
  schedules?: number;
  /** Decides which schedules are explored. The default is 1. */
  seed?: number;
  /** A report's `schedule.replay`. Only that schedule is run. */
  replay?: string;
  /** How long a thread may go without a step before that is a hang. The default is 10,000. */
  timeoutMs?: number;
}

/** What a check is given after each schedule. */
export interface ScheduleEnd {
  /** In the order of `requests`, once for each copy. */
  responses: TrialResponse[];
  /** The shared memory, locks and stores as the schedule left them. */
  api: LoopSharedApi;
  /** The global `fetch`, for a path on the server. */
  fetch(path: string, init?: RequestInit): Promise<Response>;
}

/** `"METHOD /path [body]"`, or the same with headers. */
type Request = string | { request: string; headers: Record<string, string> };

/** The options of {@link exploreSchedules}. */
export interface ExploreSchedulesOptions extends ExploreOptions {
  /** The requests that overlap in each schedule, such as `["POST /add 1", "POST /add 2"]`. */
  requests: Request[];
  /** How many times each is sent in a schedule. The default is 1, or 2 if there is only one request. */
  copies?: number;
  /** Requests to send once, in turn. Each schedule starts from the state that they leave. */
  setup?: Request[];
  /** Runs after each schedule. If it throws or returns false, that is a `failed-check` report. */
  check?(end: ScheduleEnd): unknown;
}

/** The options of {@link exploreProgram}. */
export interface ExploreProgramOptions extends ExploreOptions {
  /** The program's arguments. */
  args?: string[];
  /** Runs after each schedule. If it throws or returns false, that is a `failed-check` report. */
  check?(output: { stdout: string; stderr: string }): unknown;
}

/** What was explored and found. */
export interface ExploreResult {
  /** Empty if nothing went wrong. */
  reports: RaceReport[];
  /** How many schedules were explored. */
  schedules: number;
  /** What `heddle race` would print: the reports with their interleavings, and the summary. */
  text: string;
}

function checkStrings(what: string, list: unknown): void {
  if (!Array.isArray(list) || list.some((each) => typeof each !== "string"))
    throw invalidArgument(what, "a list of strings", list);
}

export function checkedRaceOptions({ exclude = [], suppressions }: RaceOptions): RaceOptions {
  checkStrings("exclude", exclude);
  if (suppressions !== undefined && typeof suppressions !== "string")
    throw invalidArgument("suppressions", "the path of a file", suppressions);
  return { exclude, suppressions };
}

async function checkedOptions(options: ExploreOptions & { check?: unknown }) {
  checkNodeVersion();
  if (typeof options !== "object" || options === null)
    throw invalidArgument("The options", "an object", options);
  const { schedules, seed = 1, replay, timeoutMs = 10_000, check } = options;
  if (schedules !== undefined) checkInteger("schedules", schedules, 1);
  checkInteger("seed", seed, 0, 2 ** 31 - 1);
  checkInteger("timeoutMs", timeoutMs, 1);
  if (check !== undefined) checkFunction("check", check);
  const { raceSettingsFrom } = await import("./race/reports/suppressions.js");
  return { schedules, seed, replay, timeoutMs, ...raceSettingsFrom(checkedRaceOptions(options)) };
}

/** The next schedule waits until the server has no connection. */
function fetchOnce(url: string, init?: RequestInit): Promise<Response> {
  const headers = new Headers(init?.headers);
  headers.set("connection", "close");
  return fetch(url, { ...init, headers });
}

async function resultOf(exploration: Exploration): Promise<ExploreResult> {
  const { formatExploration, schedulesOf } = await import("./race/explore/summary.js");
  return {
    reports: exploration.reports,
    schedules: schedulesOf(exploration),
    text: formatExploration(exploration),
  };
}

/**
 * Runs requests under the controlled scheduler, in one interleaving after another, as `heddle race` does.
 * Each schedule starts from fresh shared memory and empty stores. Real stores are not touched.
 *
 * @example
 * const { reports, text } = await exploreSchedules(
 *   { modules: ["./modules/tickets.ts"] },
 *   { requests: ["GET /", "GET /"], check: ({ responses: [a, b] }) => expect(a.body).not.toBe(b.body) },
 * );
 * expect(reports, text).toEqual([]);
 */
export async function exploreSchedules(
  config: Config,
  options: ExploreSchedulesOptions,
): Promise<ExploreResult> {
  const common = await checkedOptions(options);
  const { parseRequest } = await import("./race/explore/trial-requests.js");
  const parseAll = (what: string, list: Request[], least: number) => {
    if (!Array.isArray(list) || list.length < least)
      throw invalidArgument(what, 'a list such as ["GET /a", "GET /b"]', list);
    return list.map((each) =>
      typeof each === "string"
        ? parseRequest(each)
        : { ...parseRequest(each?.request), headers: each.headers },
    );
  };
  const requests = parseAll("requests", options.requests, 1);
  const setup = parseAll("setup", options.setup ?? [], 0);
  const { copies = requests.length === 1 ? 2 : 1, check } = options;
  checkInteger("copies", copies, 1, 16);
  const resolved = { ...resolveConfig(config), raceOptions: { exclude: common.exclude } };
  if (config.log?.level === undefined && !resolved.log.access) resolved.log.level = "error";

  const { exploreServer } = await import("./race-trial.js");
  const exploration = await exploreServer(resolved, {
    ...{ ...common, requests, setup, copies: [copies] },
    check:
      check &&
      (({ engine, url }, responses) =>
        check({ responses, api: engine.core.sharedApi, fetch: (path, init) => fetchOnce(url + path, init) })),
  });
  return resultOf(exploration);
}

/**
 * Runs any Node program that uses `worker_threads` under the controlled scheduler, as `heddle race --program` does.
 * Each schedule is a new process. An uncaught error in any thread, or an exit code other than 0, is a report.
 *
 * @example
 * const { reports, text } = await exploreProgram("./pool.js", { check: ({ stdout }) => stdout === "2\n" });
 * expect(reports, text).toEqual([]);
 */
export async function exploreProgram(
  file: string,
  options: ExploreProgramOptions = {},
): Promise<ExploreResult> {
  if (typeof file !== "string") throw invalidArgument("exploreProgram's file", "a path", file);
  const common = await checkedOptions(options);
  const { args = [], check } = options;
  checkStrings("args", args);
  const { ProgramSubject } = await import("./race/program/program-subject.js");
  const { explore } = await import("./race/explore/explorer.js");
  return resultOf(await explore(new ProgramSubject({ ...common, file, args, check }), common));
}
