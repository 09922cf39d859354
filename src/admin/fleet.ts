// The workers as the admin listener sees them: they come and go, and any of them may be too busy to answer.
import type { LogLevel } from "../config/resolved.js";
import { lazyPackage } from "../session/lazy.js";
import type { Family } from "./families.js";
import { mergeHistories, type Second } from "./history.js";
import type { Answer, LastWords, Overrides, WorkerLink } from "./protocol.js";
import { groupErrors, type RecentError } from "./recent-errors.js";

const promClient = lazyPackage<typeof import("prom-client")>("prom-client");

/** How long a worker has to answer before it counts as blocked. */
const PATIENCE_MS = 1000;
const PRELOAD_MS = 500;

type Survey = "trouble" | "state" | "metrics";

/** Resolves with nothing if the answer is late or never comes. */
export function inTime<T>(answer: Promise<T>, ms = PATIENCE_MS): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, undefined);
    void answer.then(resolve, () => resolve(undefined)).then(() => clearTimeout(timer));
  });
}

class Member {
  readonly last: { [Q in Survey]?: Answer<Q> } = {};
  private readonly open: { [Q in Survey]?: Promise<true | undefined> } = {};

  constructor(readonly link: WorkerLink) {}

  /** Brings `last` up to date, and tells whether it could. A blocked worker is not asked again until it answers. */
  async refresh<Q extends Survey>(question: Q): Promise<boolean> {
    this.open[question] ??= inTime(
      this.link.ask<Survey>(question).then((answer) => {
        Object.assign(this.last, { [question]: answer });
        this.open[question] = undefined;
        return true as const;
      }),
    );
    return (await this.open[question]) === true;
  }
}

export class Fleet {
  readonly members = new Set<Member>();
  readonly overrides: Overrides = { switchedOff: [] };
  /** What workers that have ended had counted. Without it a sum would fall, which Prometheus takes for a restart. */
  private retired: Promise<Family[]> = Promise.resolve([]);
  private retiredHistory: Second[] = [];
  private retiredErrors: RecentError[] = [];

  constructor() {
    // By the first scrape, descriptors may have run out, or a deploy may have removed this release.
    setTimeout(preload, PRELOAD_MS).unref();
  }

  add(link: WorkerLink): Member {
    const member = new Member(link);
    this.members.add(member);
    void inTime(link.ask("apply", this.overrides));
    return member;
  }

  /** A worker that was killed has no last words, and keeps what it last reported. */
  remove(member: Member, lastWords?: LastWords): void {
    this.members.delete(member);
    const totals = (lastWords?.metrics ?? member.last.metrics ?? []).filter(({ type }) => type !== "gauge");
    const earlier = this.retired;
    this.retired = earlier
      .then((families) => sum([families, totals]).getMetricsAsJSON() as Promise<never>)
      .catch(() => earlier);
    const errors = lastWords?.errors ?? member.last.state?.errors ?? [];
    this.retiredErrors = groupErrors([...this.retiredErrors, ...errors]);
    const history = lastWords?.history ?? member.last.state?.history ?? [];
    this.retiredHistory = mergeHistories([this.retiredHistory, history], 2);
  }

  /** Returns the members that answered. */
  async survey(question: Survey): Promise<Set<Member>> {
    const members = [...this.members];
    const answered = await Promise.all(members.map((member) => member.refresh(question)));
    return new Set(members.filter((_, index) => answered[index]));
  }

  /** Prometheus's text format. */
  async metrics(own: (answered: number) => Family[]): Promise<string> {
    const answered = await this.survey("metrics");
    const live = [...this.members].map(({ last }) => last.metrics ?? []);
    return sum([...live, await this.retired, own(answered.size)]).metrics();
  }

  history(): Second[] {
    return mergeHistories([
      this.retiredHistory,
      ...[...this.members].map(({ last }) => last.state?.history ?? []),
    ]);
  }

  errors(): RecentError[] {
    return [...this.retiredErrors, ...[...this.members].flatMap(({ last }) => last.state?.errors ?? [])];
  }

  switchModule(name: string, on: boolean): Promise<void> {
    const others = this.overrides.switchedOff.filter((other) => other !== name);
    this.overrides.switchedOff = on ? others : [...others, name];
    return this.apply();
  }

  setLogLevel(level: LogLevel): Promise<void> {
    this.overrides.logLevel = level;
    return this.apply();
  }

  private async apply(): Promise<void> {
    await Promise.all([...this.members].map(({ link }) => inTime(link.ask("apply", this.overrides))));
  }
}

function sum(workers: Family[][]): import("prom-client").Registry {
  return promClient().AggregatorRegistry.aggregate(workers);
}

function preload(): void {
  try {
    promClient();
  } catch {
    // A scrape tries again, and reports the failure.
  }
}
