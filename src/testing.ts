import { invalidArgument } from "./api/arguments.js";
import { LSI_HKPT_WORKER_INIT } from "./api/constants.js";
import { HeddleError } from "./api/errors.js";
import { checkNodeVersion } from "./api/node-version.js";
import { onLoopback } from "./config/loopback.js";
import { resolveConfig } from "./config/resolve.js";
import type { Config } from "./config/types.js";
import type { RaceReport, RaceSchedule, RaceStep } from "./race/reports/report.js";
import type { RaceOptions } from "./race/reports/suppressions.js";
import { type Engine, startEngine } from "./server.js";
import { checkedRaceOptions } from "./testing-schedules.js";

export {
  type ExploreOptions,
  type ExploreProgramOptions,
  type ExploreResult,
  type ExploreSchedulesOptions,
  exploreProgram,
  exploreSchedules,
  type ScheduleEnd,
} from "./testing-schedules.js";
export type { RaceOptions, RaceReport, RaceSchedule, RaceStep };

export interface TestServer {
  /** Such as `http://127.0.0.1:41234`. */
  readonly url: string;
  /** The global `fetch`, for a path on this server. */
  fetch(path: string, init?: RequestInit): Promise<Response>;
  /** What the race detector has found so far. It needs `race: true`, and works after `close()` too. */
  races(): Promise<RaceReport[]>;
  /** Returns the same as `Server.stats()`. */
  stats(): ReturnType<Engine["stats"]>;
  /** Stops the server and its threads. */
  close(): Promise<void>;
}

/**
 * Starts a server in this process, on a free loopback port, with fresh instances of its modules.
 * Paths are relative to the working folder, and only warnings and errors are logged unless `log` says otherwise.
 *
 * @example
 * const server = await startServer({ modules: ["./modules/counter.ts"], race: true });
 * await server.fetch("/");
 * await server.fetch("/");
 * expect(await server.races()).toEqual([]);
 * await server.close();
 */
export async function startServer(config: Config & { race?: boolean | RaceOptions }): Promise<TestServer> {
  checkNodeVersion();
  if (typeof config !== "object" || config === null || Array.isArray(config)) {
    throw invalidArgument("startServer's config", 'an object such as { modules: ["./hello.ts"] }', config);
  }
  const { race = false, ...input } = config;
  if (typeof race !== "boolean" && (typeof race !== "object" || race === null))
    throw invalidArgument("startServer's race", "true or false, or { exclude, suppressions }", race);
  const resolved = { ...onLoopback(resolveConfig(input)), race: race !== false };
  if (typeof race === "object") resolved.raceOptions = checkedRaceOptions(race);
  if (input.log?.level === undefined && !resolved.log.access) resolved.log.level = "warn";

  const engine = await startEngine(resolved);
  try {
    await engine.runLifecycle(LSI_HKPT_WORKER_INIT);
    await engine.listen();
  } catch (error) {
    await engine.close();
    throw error;
  }
  const { url } = engine;
  return {
    url,
    async fetch(path, init) {
      if (typeof path !== "string" || !path.startsWith("/"))
        throw invalidArgument("fetch's path", 'a string that starts with "/"', path);
      return fetch(url + path, init);
    },
    async races() {
      if (engine.race) return engine.race.reports();
      throw new HeddleError(
        "HEDDLE_INVALID_CALL",
        "races() needs the detector: pass race: true to startServer.",
      );
    },
    stats: () => engine.stats(),
    close: () => engine.close(),
  };
}
