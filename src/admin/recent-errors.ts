// The latest errors: lines that were logged as errors, and responses with a 5xx status.

export interface RecentError {
  /** The latest time that it happened, as a `Date.now()`. */
  time: number;
  /** How many of the errors that are kept were like this one. */
  count: number;
  pid: number;
  module?: string;
  message?: string;
  stack?: string;
  session?: number;
  method?: string;
  url?: string;
  status?: number;
}

/** Of each kind, so that a flood of 503s does not push out the exception that caused it. */
const KEPT = 100;
const SHOWN = 20;
const MAX_TEXT = 4000;

export class ErrorLog {
  /** Lines since the start, by module. */
  readonly totals = new Map<string, number>();
  private readonly lines: RecentError[] = [];
  private readonly responses: RecentError[] = [];

  addLine(line: string): void {
    let record: Record<string, unknown> & { err?: { message?: unknown; stack?: unknown } };
    try {
      record = JSON.parse(line);
    } catch {
      return;
    }
    const { msg, err, session } = record;
    const module = text(record.module);
    const words = [text(msg), !`${text(msg)}`.includes(`${text(err?.message)}`) && text(err?.message)];
    this.totals.set(module ?? "", (this.totals.get(module ?? "") ?? 0) + 1);
    keep(this.lines, {
      module,
      message: words.filter(Boolean).join(": "),
      stack: text(err?.stack ?? record.stack),
      session: typeof session === "number" ? session : undefined,
    });
  }

  addResponse(session: number, method: string, url: string, status: number, module?: string): void {
    keep(this.responses, { session, method, url: url.slice(0, MAX_TEXT), status, module });
  }

  /** A line and the response of its request are one error. */
  list(): RecentError[] {
    const responses = new Map(this.responses.map((response) => [response.session, response]));
    const logged = new Set(this.lines.map(({ session }) => session));
    return groupErrors([
      ...this.lines.map((line) => ({ ...responses.get(line.session), ...line })),
      ...this.responses.filter(({ session }) => !logged.has(session)),
    ]);
  }
}

/** The latest first, with those that are alike as one. */
export function groupErrors(errors: RecentError[]): RecentError[] {
  const groups = new Map<string, RecentError>();
  for (const error of errors.toSorted((a, b) => b.time - a.time)) {
    const key = JSON.stringify([error.module, error.message, error.status]);
    const group = groups.get(key);
    if (group) group.count += error.count;
    else groups.set(key, { ...error });
  }
  return [...groups.values()].slice(0, SHOWN);
}

function keep(list: RecentError[], error: Partial<RecentError>): void {
  if (list.push({ time: Date.now(), count: 1, pid: process.pid, ...error }) > KEPT) list.shift();
}

function text(value: unknown): string | undefined {
  // A slice alone would keep the whole string alive.
  return typeof value === "string" ? Buffer.from(value.slice(0, MAX_TEXT)).toString() : undefined;
}
