import { type Finding, type HeldLock, nestingKey } from "../reports/findings.js";
import type { RaceAccess, RaceFrame, RaceReport } from "../reports/report.js";
import { describeError, frameOf, IgnoreComments, moduleStack, type Site } from "../reports/sites.js";
import { ATOMIC, FREE, WRITE } from "../shared/access-kind.js";
import type { Clash } from "../shared/shadow.js";
import type { SharedState } from "../shared/state.js";
import type { Actor } from "./actor.js";

const MAX_REMEMBERED = 20_000;

const opOf = (kind: number) => ((kind & FREE) !== 0 ? "free" : (kind & WRITE) !== 0 ? "write" : "read");

/** Describes what one thread finds, and sends it to the loop the first time. */
export class Reporter {
  private readonly ignoreComments = new IgnoreComments();
  private readonly siteNumbers = new Map<Site, number>();
  private readonly sent = new Set<string | number>();

  private round = 0;

  /** @param schedule is given under the controlled scheduler, where each schedule reports afresh. */
  constructor(
    private readonly state: SharedState,
    private readonly schedule?: { readonly round: number; readonly steps: number },
  ) {}

  /** Returns 0 for a site whose accesses are not to be checked. */
  siteNumber(site: Site): number {
    let number = this.siteNumbers.get(site);
    if (number === undefined) {
      const isIgnored = this.ignoreComments.has(frameOf(site));
      number = isIgnored ? 0 : this.state.sites.numberOf(site);
      if (number === 0 && !isIgnored)
        this.warn("Too many lines touch shared memory: further ones are not checked.");
      this.siteNumbers.set(site, number);
    }
    return number;
  }

  clash(
    memory: { name: string; number: number },
    kind: number,
    actor: Actor,
    site: Site,
    clash: Clash,
  ): void {
    const key = (memory.number * 0x10000 + this.siteNumber(site)) * 0x10000 + clash.site;
    const isFreed = (clash.kind & FREE) !== 0;
    this.sendOnce(isFreed ? -key : key, () => {
      const now = this.present(opOf(kind), actor, stackFrom(site), (kind & ATOMIC) !== 0);
      const before = this.past(clash);
      const bytes = `byte ${clash.offset} of ${JSON.stringify(memory.name)}`;
      const message = isFreed
        ? `A ${now.op} of ${bytes} comes after its block was freed.`
        : `Nothing orders a ${now.op} and an earlier ${before.op} of ${bytes}.`;
      const report = { memory: memory.name, offset: clash.offset, message, accesses: [now, before] };
      return { report: { kind: isFreed ? "use-after-free" : "data-race", ...report } };
    });
  }

  nesting(actor: Actor, taken: HeldLock): void {
    const { held } = actor;
    this.sendOnce(nestingKey(held, taken), () => {
      const access = this.present("lock", actor, moduleStack());
      return this.isIgnored(access) ? undefined : { nesting: { held, taken, access } };
    });
  }

  misuse(actor: Actor, lockName: string, message: string, site: Site): void {
    this.sendOnce(`${lockName}\0${site}`, () => {
      const access = this.present("misuse", actor, stackFrom(site));
      if (this.isIgnored(access)) return undefined;
      return {
        report: { kind: "lock-misuse", memory: lockName, offset: 0, message, accesses: [access] },
      };
    });
  }

  /** An rwlock has been taken for writing, so its readers can be held up behind a writer. */
  writer(lockId: string): void {
    this.sendOnce(`\0${lockId}`, () => ({ writer: lockId }));
  }

  /** @param wasCaught makes it a finding only if the request is answered with status 500. */
  threw(actor: Actor, error: unknown, wasCaught = false): void {
    const { message, stack } = describeError(error);
    const accesses = [this.present("throw", actor, stack)];
    const report: RaceReport = { kind: "uncaught-error", memory: "", offset: 0, message, accesses };
    this.sendOnce(`\0${wasCaught}${actor.owner}`, () => (wasCaught ? { caught: report } : { report }));
  }

  warn(warning: string): void {
    this.sendOnce(warning, () => ({ warning }));
  }

  private isIgnored({ stack }: RaceAccess): boolean {
    return stack.length > 0 && this.ignoreComments.has(stack[0]);
  }

  private sendOnce(key: string | number, describe: () => Finding | undefined): void {
    const round = this.schedule?.round ?? 0;
    if (round !== this.round) this.sent.clear();
    this.round = round;
    if (this.sent.has(key)) return;
    if (this.sent.size >= MAX_REMEMBERED) this.sent.clear();
    const finding = describe();
    if (finding === undefined || this.state.journal.append({ ...finding, step: this.schedule?.steps }))
      this.sent.add(key);
  }

  private present(op: RaceAccess["op"], actor: Actor, stack: RaceFrame[], atomic = false): RaceAccess {
    const { request, thread } = actor;
    const requestLine = request === undefined ? null : `${request.method} ${request.uri}`;
    return { op, atomic, thread, request: request?.id ?? null, requestLine, locks: actor.lockNames, stack };
  }

  private past({ kind, thread, owner, locks, site }: Clash): RaceAccess {
    const { requestLines, lockSets, sites } = this.state;
    return {
      op: opOf(kind),
      atomic: (kind & ATOMIC) !== 0,
      thread,
      request: owner < 0 ? null : owner,
      requestLine: owner < 0 ? null : requestLines.recall(owner),
      locks: locks === 0 ? [] : JSON.parse(lockSets.textOf(locks)),
      stack: [frameOf(sites.textOf(site))],
    };
  }
}

/** The site is exact, where the stack's own innermost frame points into inserted code. */
function stackFrom(site: Site): RaceFrame[] {
  const frame = frameOf(site);
  const stack = moduleStack();
  return [frame, ...stack.slice(stack[0]?.file === frame.file ? 1 : 0)];
}
