// Timers that checked code sets run in virtual time. Those of Node and of the engine stay as they are.
import { AsyncResource } from "node:async_hooks";
import timers from "node:timers";
import promises from "node:timers/promises";
import { likelyChecker, runningChecker } from "../check/live-checkers.js";
import { callerSite, isCalledByModule } from "../reports/sites.js";
import type { Native, Value } from "../runtime/model.js";
import { Replacements } from "../runtime/replacements.js";
import type { Agenda, Appointment } from "../schedule/agenda.js";

export const realTimers = { ...timers };

const MAX_DELAY = 2 ** 31 - 1;
const IMMEDIATE = -Infinity;
const POLLS_IN_NO_TIME = 100;
const POLL_MS = 0.01;
/** Timers that have been turned into numbers. Node's own count up from 1. */
const byNumber = new Map<number, VirtualTimer>();
let lastNumber = 2 ** 40;

/** Stands for a `Timeout` or an `Immediate`. */
class VirtualTimer {
  #appointment: Appointment | undefined;
  #real: NodeJS.Timeout | undefined;
  #isReferenced = true;
  #isClosed = false;
  #number: number | undefined;
  readonly #agenda: Agenda;
  readonly #run: () => void;
  readonly #delay: number;
  readonly #repeats: boolean;
  readonly #site = callerSite() ?? "";

  constructor(agenda: Agenda, callback: Native, delay: unknown, repeats = false) {
    this.#agenda = agenda;
    this.#run = AsyncResource.bind(() => callback.call(this));
    const ms = Number(delay);
    this.#delay = delay === IMMEDIATE ? IMMEDIATE : ms >= 1 && ms <= MAX_DELAY ? Math.trunc(ms) : 1;
    this.#repeats = repeats;
    this.refresh();
  }

  refresh(): this {
    if (!this.#isClosed) this.#arm(this.#delay);
    return this;
  }

  ref(): this {
    this.#isReferenced = true;
    this.#real?.ref();
    return this;
  }

  unref(): this {
    this.#isReferenced = false;
    this.#real?.unref();
    return this;
  }

  hasRef(): boolean {
    return this.#isReferenced;
  }

  close(): this {
    this.#isClosed = true;
    this.#appointment = undefined;
    realTimers.clearTimeout(this.#real);
    byNumber.delete(this.#number ?? 0);
    return this;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.toPrimitive](): number {
    this.#number ??= ++lastNumber;
    byNumber.set(this.#number, this);
    return this.#number;
  }

  get #isScheduled(): boolean {
    return this.#agenda.task.isHere && !this.#agenda.task.isOver;
  }

  #arm(delay: number): void {
    realTimers.clearTimeout(this.#real);
    this.#appointment = undefined;
    if (!this.#isScheduled) return this.#goReal(delay);
    const { task } = this.#agenda;
    const what = this.#delay === IMMEDIATE ? "setImmediate" : `a timer of ${this.#delay} ms`;
    const appointment: Appointment = {
      deadline: task.now + Math.max(delay, 0),
      what,
      site: this.#site,
      step: { op: "run", target: what, site: this.#site },
      timer: delay === IMMEDIATE ? undefined : { repeats: this.#repeats },
      isCancelled: () => this.#appointment !== appointment,
      keepsThreadAlive: () => this.#isReferenced,
      keep: () => {
        // A loop that polls by setImmediate takes time, or it would wait for another's timer for ever.
        if (delay === IMMEDIATE && task.board.at.staleSteps > POLLS_IN_NO_TIME) task.board.at.now += POLL_MS;
        this.#fire();
      },
      release: () => this.#goReal(appointment.deadline - task.now),
    };
    this.#appointment = appointment;
    this.#agenda.add(appointment);
  }

  #goReal(delay: number): void {
    const { task } = this.#agenda;
    if (!task.isOver) task.scheduler.noteBackground();
    this.#real = realTimers.setTimeout(
      () => (this.#isScheduled ? this.#arm(IMMEDIATE) : this.#fire()),
      Math.max(delay, 0),
    );
    if (!this.#isReferenced) this.#real.unref();
  }

  #fire(): void {
    if (this.#repeats) this.#arm(this.#delay);
    this.#run();
  }
}

/** Returns the agenda for a timer that is being set, or nothing if it is to be a real one. */
function agendaForTimer(lasts: boolean): Agenda | undefined {
  const checker = runningChecker() ?? (likelyChecker()?.isStarting ? likelyChecker() : undefined);
  if (checker?.scheduler === undefined || !isCalledByModule()) return undefined;
  const { agenda } = checker;
  if (agenda !== undefined && !agenda.task.isOver) return agenda;
  if (lasts && !checker.actor.agenda?.task.isOver) checker.scheduler.noteBackground();
  return undefined;
}

function promised(delay: unknown, value: unknown, options: Value, real: () => unknown): unknown {
  const { signal, ref = true } = options ?? {};
  const isPlain =
    typeof ref === "boolean" && !signal?.aborted && (delay === undefined || typeof delay === "number");
  const agenda = isPlain ? agendaForTimer(delay !== IMMEDIATE) : undefined;
  if (agenda === undefined) return real();
  return new Promise((resolve) => {
    // With its signal aborted, Node's own function rejects in Node's own way.
    const abort = () => timer.close() && resolve(real());
    const fire = () => {
      signal?.removeEventListener("abort", abort);
      resolve(value);
    };
    const timer = new VirtualTimer(agenda, fire, delay);
    if (!ref) timer.unref();
    signal?.addEventListener("abort", abort, { once: true });
  });
}

/** Returns the way to put Node's functions back. */
export function virtualizeTimers(): () => void {
  const replacements = new Replacements();
  const replace = (name: keyof typeof timers, call: Parameters<Replacements["wrap"]>[2]) => {
    const isGlobal = (globalThis as Value)[name] === timers[name];
    replacements.wrap(timers, name, call);
    if (isGlobal) replacements.set(globalThis, name, timers[name]);
  };
  for (const name of ["setTimeout", "setInterval", "setImmediate"] as const) {
    replace(name, (native, self, args) => {
      const [callback, ...rest] = args;
      const agenda = typeof callback === "function" ? agendaForTimer(name !== "setImmediate") : undefined;
      if (agenda === undefined) return Reflect.apply(native, self, args);
      const delay = name === "setImmediate" ? IMMEDIATE : rest.shift();
      function run(this: unknown): void {
        Reflect.apply(callback, this, rest);
      }
      return new VirtualTimer(agenda, run, delay, name === "setInterval");
    });
  }
  for (const name of ["clearTimeout", "clearInterval", "clearImmediate"] as const) {
    replace(name, (native, _, [given]) => {
      const timer = typeof given === "object" ? given : byNumber.get(Number(given));
      return timer instanceof VirtualTimer ? void timer.close() : native(given);
    });
  }
  const promiseOf = (holder: object, name: string, read: (args: Value[]) => [unknown, unknown, Value]) =>
    replacements.wrap(holder, name, (native, self, args) =>
      promised(...read(args), () => Reflect.apply(native, self, args)),
    );
  promiseOf(promises, "setTimeout", ([delay, value, options]) => [delay, value, options]);
  promiseOf(promises, "setImmediate", ([value, options]) => [IMMEDIATE, value, options]);
  promiseOf(promises.scheduler, "wait", ([delay, options]) => [delay, undefined, options]);
  promiseOf(promises.scheduler, "yield", () => [IMMEDIATE, undefined, undefined]);
  replacements.wrap(AbortSignal, "timeout", (native, self, [delay]) => {
    const agenda = Number.isInteger(delay) && delay >= 0 ? agendaForTimer(false) : undefined;
    if (agenda === undefined) return native.call(self, delay);
    const controller = new AbortController();
    const abort = () =>
      controller.abort(new DOMException("The operation was aborted due to timeout", "TimeoutError"));
    new VirtualTimer(agenda, abort, delay).unref();
    return controller.signal;
  });
  return replacements.publish();
}
