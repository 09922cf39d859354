// What the admin listener can tell and do, apart from HTTP.
import { LOG_LEVELS } from "../config/bounds.js";
import type { LogLevel } from "../config/resolved.js";
import type { ServerLog } from "../core/server-log.js";
import { limitCounts } from "../diagnostics/limit-counts.js";
import type { RaceReport } from "../race/reports/report.js";
import { errorsFamily, type Family, family, limitsFamily } from "./families.js";
import { type Fleet, inTime } from "./fleet.js";
import { Refusal } from "./guard.js";
import { addCounts, type Percentiles, percentiles, QUANTILES } from "./latency.js";
import { COLLECT_MS, mergeProfiles, type Profile } from "./profile.js";
import type { WorkerState } from "./protocol.js";
import { ErrorLog, groupErrors, type RecentError } from "./recent-errors.js";

const LATENCY_SECONDS = 60;
const MAX_PROFILE_SECONDS = 60;

export interface ReloadOutcome {
  ok: boolean;
  message: string;
  /** A `Date.now()`. */
  at: number;
}

/** What owns the workers: the controller, or a program that called `createServer`. */
export interface AdminHost {
  readonly logs: ServerLog;
  /** The level in the configuration. */
  logLevel(): LogLevel;
  /** Nothing while the detector is off. */
  races(): RaceReport[] | undefined;
  readonly controller?: {
    reload(): Promise<ReloadOutcome>;
    readonly lastReload: ReloadOutcome | undefined;
    readonly counts: { workerDeaths: number; reloads: number; failedReloads: number };
  };
}

export class Operations {
  /** The controller's, such as the death of a worker. */
  private readonly ownErrors = new ErrorLog();
  private isProfiling = false;

  constructor(
    private readonly fleet: Fleet,
    private readonly host: AdminHost,
  ) {
    if (host.controller) host.logs.onError = (line) => this.ownErrors.addLine(line);
  }

  async isHealthy(): Promise<boolean> {
    return [...(await this.fleet.survey("trouble"))].some(({ last }) => last.trouble === null);
  }

  async metrics(): Promise<string> {
    // The percentiles come from the workers' histories.
    await this.fleet.survey("state");
    return this.fleet.metrics((answered) => this.ownMetrics(answered));
  }

  async errors(): Promise<object> {
    await this.fleet.survey("state");
    return { errors: this.recentErrors() };
  }

  async profile(pool: string, seconds: number): Promise<Profile> {
    if (!(seconds > 0 && seconds <= MAX_PROFILE_SECONDS))
      throw new Refusal(400, `seconds must be above 0, and at most ${MAX_PROFILE_SECONDS}.`);
    await this.fleet.survey("state");
    if (!Object.hasOwn(this.description()?.pools ?? {}, pool))
      throw new Refusal(404, `There is no pool ${JSON.stringify(pool)}.`);
    if (this.isProfiling) throw new Refusal(409, "Another profile is being taken.");
    this.isProfiling = true;
    const ms = seconds * 1000;
    const answers = await Promise.all(
      [...this.fleet.members].map(({ link }) => inTime(link.ask("profile", pool, ms), ms + 2 * COLLECT_MS)),
    );
    this.isProfiling = false;
    const profiles = answers.flatMap((answer) => answer ?? []);
    if (profiles.length === 0)
      throw new Refusal(
        503,
        "No thread returned a profile: the pool has none, or they ended or are in native calls.",
      );
    return mergeProfiles(profiles);
  }

  /** All that the console shows. */
  async state(): Promise<object> {
    const { fleet, host } = this;
    const answered = await fleet.survey("state");
    const workers = [...fleet.members].map((member) => {
      const {
        server: _server,
        history: _history,
        errors: _errors,
        ...state
      } = member.last.state ?? ({} as WorkerState);
      return { pid: member.link.pid, answering: answered.has(member), ...state };
    });
    return {
      uptime: process.uptime(),
      logLevel: fleet.overrides.logLevel ?? host.logLevel(),
      logLevels: LOG_LEVELS,
      canReload: host.controller !== undefined,
      lastReload: host.controller?.lastReload ?? null,
      workerDeaths: host.controller?.counts.workerDeaths ?? 0,
      server: this.description() ?? null,
      workers,
      history: fleet.history().map(({ latencies, ...second }) => ({ ...second, ...percentiles(latencies) })),
      latency: this.latency(),
      errors: this.recentErrors(),
      limits: [this.ownLimits(), ...workers.map(({ stats }) => stats?.limits ?? {})].reduce(addCounts, {}),
      races: host.races() ?? null,
    };
  }

  async stack(pid: number, threadId: number): Promise<object> {
    const member = [...this.fleet.members].find(({ link }) => link.pid === pid);
    const stack = member ? await inTime(member.link.ask("stack", threadId)) : null;
    if (stack === null) throw new Refusal(404, "There is no such thread. It may have ended.");
    if (stack === undefined) throw new Refusal(504, "The worker's event loop does not answer.");
    return { stack };
  }

  async switchModule(name: string, on: unknown): Promise<object> {
    if (typeof on !== "boolean") throw new Refusal(400, 'Send {"on":true} or {"on":false}.');
    await this.fleet.survey("state");
    const known = [
      ...this.fleet.overrides.switchedOff,
      ...(this.description()?.modules ?? []).map((m) => m.name),
    ];
    if (!known.includes(name)) throw new Refusal(404, `There is no module ${JSON.stringify(name)}.`);
    await this.fleet.switchModule(name, on);
    this.audit("Module %s was switched %s through the admin listener", name, on ? "on" : "off");
    return { name, on };
  }

  async setLogLevel(given: unknown): Promise<object> {
    const level = LOG_LEVELS.find((name) => name === given);
    if (!level) throw new Refusal(400, `Send {"level":LEVEL}, with one of ${LOG_LEVELS.join(", ")}.`);
    this.host.logs.setLevel(level);
    await this.fleet.setLogLevel(level);
    this.audit("The log level was set to %s through the admin listener", level);
    return { level };
  }

  async reload(): Promise<object> {
    const { controller } = this.host;
    if (!controller)
      throw new Refusal(501, "Only heddle serve can reload; this server is part of a program.");
    const { ok, message } = await controller.reload();
    if (!ok) throw new Refusal(500, message);
    return { message };
  }

  private latency(): Percentiles {
    const seconds = this.fleet.history().slice(-LATENCY_SECONDS);
    return percentiles(seconds.map(({ latencies }) => latencies).reduce(addCounts, {}));
  }

  private recentErrors(): RecentError[] {
    return groupErrors([...this.ownErrors.list(), ...this.fleet.errors()]);
  }

  /** Without a controller, this process's counts are its one worker's. */
  private ownLimits(): Record<string, number> {
    return this.host.controller ? limitCounts() : {};
  }

  /** As the newest worker that serves has it. */
  private description(): WorkerState["server"] | undefined {
    const states = [...this.fleet.members].flatMap(({ last }) => last.state ?? []);
    return (states.findLast(({ phase }) => phase === "serving") ?? states.at(-1))?.server;
  }

  /** Written at any log level, which an operator can change too. */
  private audit(message: string, ...values: string[]): void {
    this.host.logs.logger.notice({}, message, ...(values as []));
  }

  private ownMetrics(answered: number): Family[] {
    const { workerDeaths = 0, reloads = 0, failedReloads = 0 } = this.host.controller?.counts ?? {};
    const latency = this.latency();
    const quantiles = Object.entries(QUANTILES).map(([name, quantile]) => ({
      labels: { quantile },
      value: latency[name as keyof Percentiles] / 1000,
    }));
    return [
      family("gauge", "request_latency_seconds", "Percentiles of the last minute's requests", quantiles),
      limitsFamily(this.ownLimits()),
      errorsFamily(this.ownErrors),
      family("gauge", "workers", "Worker processes", [
        { labels: { state: "answering" }, value: answered },
        { labels: { state: "blocked" }, value: Math.max(0, this.fleet.members.size - answered) },
      ]),
      family("counter", "worker_deaths_total", "Worker processes that ended unasked", workerDeaths),
      family("counter", "reloads_total", "Reloads", [
        { labels: { result: "ok" }, value: reloads },
        { labels: { result: "failed" }, value: failedReloads },
      ]),
      family("gauge", "race_reports", "Reports of the race detector", this.host.races()?.length ?? 0),
    ];
  }
}
