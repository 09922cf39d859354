import { invalidArgument } from "../../api/arguments.js";
import {
  LSI_HKPT_HTTP_BEGIN,
  LSI_HKPT_HTTP_END,
  LSI_HKPT_L4_ENDSESSION,
  LSI_SUSPEND,
} from "../../api/constants.js";
import { isPromiseLike } from "../../session/handler-outcome.js";
import { type Hook, hookLabel } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { HookHost } from "./hook-host.js";

/** PASSED, REFUSED, or the status that a hook's throw calls for. */
export type Verdict = number;
export const PASSED = 0;
export const REFUSED = -1;

export interface HookContext {
  /** Something has happened that makes the rest of the hooks at this point moot. */
  readonly stopHooks: boolean;
  /** Leaves out a hook that is on. */
  skipsHook?(hook: Hook): boolean;
}

const ENDING_POINTS = (1 << LSI_HKPT_HTTP_END) | (1 << LSI_HKPT_L4_ENDSESSION);
/** Modules set up and tear down at these points, so one's refusal must not skip another's hook. */
const UNINTERRUPTED_POINTS = ENDING_POINTS | (1 << LSI_HKPT_HTTP_BEGIN);

/**
 * Runs the event hooks at a point, then calls `done`: at once, unless a hook suspends. `done` takes its
 * context as an argument so that callers need no closure.
 */
export function runHooks<Context extends HookContext>(
  host: HookHost,
  point: number,
  context: Context,
  done: (context: Context, verdict: Verdict) => void,
  flags = 0,
): void {
  if (host.mayHaveHooks(1 << point)) new HookRun(host, point, context, done as Done, flags).proceed();
  else done(context, PASSED);
}

const HOW_TO_REFUSE = "to refuse, call set_status_code and return LSI_DENY";
const REDIRECTS = [301, 302, 303, 307, 308];

/** Handlers and other frameworks refuse in these ways. A guard that tries the same must not let the request in. */
function looksLikeRefusal(result: unknown): boolean {
  if (typeof result === "number")
    return (result >= 400 && result <= 599) || Number.isNaN(result) || REDIRECTS.includes(result);
  if (typeof result === "string") return result.startsWith("LSI_");
  return (
    result instanceof Error ||
    (result as { [Symbol.toStringTag]?: string })?.[Symbol.toStringTag] === "Response"
  );
}

type Done = (context: HookContext, verdict: Verdict) => void;

class HookRun {
  private next = 0;
  private hook: Hook | undefined;
  private verdict = PASSED;
  /** The code of a `resume` that came before its hook had returned LSI_SUSPEND. */
  private earlyResume: number | undefined;
  private awaiting = false;

  constructor(
    private readonly host: HookHost,
    readonly point: number,
    private readonly context: HookContext,
    private readonly done: Done,
    private readonly flags: number,
  ) {}

  get module(): LoadedModule | undefined {
    return this.hook?.module;
  }

  proceed(): void {
    const { host, context, point } = this;
    const hooks = host.core.hooks[point];
    const uninterrupted = (UNINTERRUPTED_POINTS & (1 << point)) !== 0;
    while (this.next < hooks.length && (uninterrupted || (this.verdict === PASSED && !context.stopHooks))) {
      const hook = hooks[this.next++];
      if (host.isOn(hook) && !context.skipsHook?.(hook) && !this.call(hook)) return;
    }
    this.done(context, this.verdict);
  }

  resume(code: number): void {
    if (this.awaiting || this.host.callingRun === this) {
      this.earlyResume = code;
    } else if (this.leaveSuspension()) {
      this.record(code);
      this.proceed();
    }
  }

  /** Returns false if the hook suspended the run. */
  private call(hook: Hook): boolean {
    const { host } = this;
    const outerRun = host.callingRun;
    this.hook = hook;
    this.earlyResume = undefined;
    host.callingRun = this;
    try {
      const param = { api: hook.module.api, session: host.sessionOf(hook.module), flag_in: this.flags };
      const result = host.call(hook.cb, undefined, param);
      if (result === undefined) return true;
      return isPromiseLike(result) ? this.await(hook, result) : this.accept(result);
    } catch (error) {
      this.recordThrow(hook, error);
      return true;
    } finally {
      host.callingRun = outerRun;
    }
  }

  private accept(result: unknown): boolean {
    if (result !== LSI_SUSPEND) this.record(result);
    else if (this.earlyResume !== undefined) this.record(this.earlyResume);
    else if ((ENDING_POINTS & (1 << this.point)) === 0) return this.suspend();
    return true;
  }

  private await(hook: Hook, promise: PromiseLike<unknown>): false {
    this.awaiting = true;
    Promise.resolve(promise).then(
      (result) => {
        if (this.leaveSuspension() && this.accept(result)) this.proceed();
      },
      (error) => {
        this.recordThrow(hook, error);
        if (this.leaveSuspension()) this.proceed();
      },
    );
    return this.suspend();
  }

  private suspend(): false {
    this.host.suspendedRuns ??= [];
    this.host.suspendedRuns.push(this);
    return false;
  }

  /** Returns false if the run was abandoned meanwhile. */
  private leaveSuspension(): boolean {
    this.awaiting = false;
    const at = this.host.suspendedRuns?.indexOf(this) ?? -1;
    if (at >= 0) this.host.suspendedRuns?.splice(at, 1);
    return at >= 0;
  }

  private record(result: unknown): void {
    const hook = this.hook as Hook;
    if (typeof result === "number" && result < 0) {
      this.verdict ||= REFUSED;
    } else if (looksLikeRefusal(result)) {
      this.recordThrow(
        hook,
        invalidArgument("A hook's result", `nothing or an LSI_* code (${HOW_TO_REFUSE})`, result),
      );
    } else if (result === false && !(UNINTERRUPTED_POINTS & (1 << this.point))) {
      // `cb: () => wanted && act()` is common and harmless, so this cannot be an error.
      hook.module.warnOnce(
        `${hookLabel(hook)} returned false, which lets the request go on: ${HOW_TO_REFUSE}.`,
      );
    }
  }

  private recordThrow(hook: Hook, error: unknown): void {
    const status = this.host.reportThrow(hook.module, error, hookLabel(hook));
    this.verdict ||= status;
  }
}
