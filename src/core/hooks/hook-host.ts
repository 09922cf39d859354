import { checkInteger, invalidArgument } from "../../api/arguments.js";
import { LSI_ERROR, LSI_FLAG_ENABLED, LSI_HKPT_HTTP_END, LSI_OK } from "../../api/constants.js";
import type { SessionBase } from "../../api/session.js";
import { callAsHolder } from "../../notifiers/locks/loop-holders.js";
import { AsyncContext } from "../../session/async-context.js";
import { reportThrow } from "../../session/handler-outcome.js";
import type { RequestTag } from "../../session/race-probe.js";
import type { Core } from "../core.js";
import { type Hook, hookLabel } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { checkDataLevel, type ModuleData } from "../modules/module-data.js";
import { logFailure } from "../modules/runtime.js";
import type { Scope } from "../routing/scope.js";

/** The hooks of one point, on their way through the list. */
interface HookRun {
  readonly point: number;
  /** Whose hook was called last. */
  readonly module: LoadedModule | undefined;
  resume(code: number): void;
}

/** What hooks run on: a connection or a request. */
export abstract class HookHost<Session extends SessionBase = SessionBase> {
  /** The run whose hook is being called at this moment. */
  callingRun: HookRun | undefined;
  suspendedRuns: HookRun[] | undefined;
  private overrides: Map<Hook, boolean> | undefined;
  /** Hook points at which `enable_hook` has turned something on. */
  private enabledMask = 0;
  private sessions: (Session | undefined)[] | undefined;
  private context: AsyncContext | undefined;

  constructor(
    readonly core: Core,
    readonly id: number,
    public scope: Scope,
  ) {}

  /** Names the request to the race detector, while that is on. */
  abstract readonly tag: RequestTag | undefined;
  /** The data at an `LSI_DATA_*` level, if this host has that level now. */
  abstract moduleData(level: number): ModuleData | undefined;
  protected abstract createSession(module: LoadedModule): Session;

  /** A module gets the same session object every time, made only if it is ever needed. */
  sessionOf(module: LoadedModule): Session {
    this.sessions ??= new Array(this.core.modules.length);
    this.sessions[module.index] ??= this.createSession(module);
    return this.sessions[module.index] as Session;
  }

  protected get hasSessions(): boolean {
    return this.sessions !== undefined;
  }

  /** Every call into a module's code for this host goes through here. */
  call<Argument>(callback: (argument: Argument) => unknown, self: unknown, argument: Argument): unknown {
    this.context ??= AsyncContext.clean();
    return this.context.run(this.core.probe ? callProbed : callAsHolder, this, callback, self, argument);
  }

  /** Has its callbacks start from the caller's async context, not from a clean one. */
  inheritContext(): void {
    this.context = AsyncContext.inherited();
  }

  /** Runs `enter` in its async context. Later callbacks start from the one in which `enter` calls `adopt`. */
  enterContext(enter: (adopt: () => void) => void): void {
    this.context ??= AsyncContext.clean();
    this.context.enter(enter);
  }

  /** Logs what a module's callback threw, and returns the status to answer with. */
  reportThrow(module: LoadedModule, error: unknown, where: string): number {
    return reportThrow(this.sessionOf(module).log, error, where);
  }

  /** Calls a module where failing changes nothing but the log. */
  notify(module: LoadedModule, where: string, callback: (session: Session) => unknown): void {
    const session = this.sessionOf(module);
    logFailure(session, where, () => this.call(callback, undefined, session));
  }

  /** A cheap first test: false means that no hook is on at any of these points. */
  mayHaveHooks(pointMask: number): boolean {
    return ((this.scope.hookMask | this.enabledMask) & pointMask) !== 0;
  }

  isOn(hook: Hook): boolean {
    return this.scope.active[hook.module.index] && this.isSwitchedOn(hook);
  }

  /** By its flag and `enable_hook` alone. */
  isSwitchedOn(hook: Hook): boolean {
    return this.overrides?.get(hook) ?? (hook.flag & LSI_FLAG_ENABLED) !== 0;
  }

  /** With those that `enable_hook` could still turn on. */
  hooksAt(point: number): readonly Hook[] {
    return this.core.hooks[point].filter((hook) => this.scope.active[hook.module.index]);
  }

  hooksOn(point: number): readonly Hook[] {
    return this.mayHaveHooks(1 << point)
      ? this.core.hooks[point].filter((hook) => this.isOn(hook))
      : NO_HOOKS;
  }

  hookFlags(point: number): number {
    checkInteger("A hook point", point, 0, LSI_HKPT_HTTP_END);
    return this.hooksOn(point).reduce((flags, hook) => flags | hook.flag | LSI_FLAG_ENABLED, 0);
  }

  /** @param reachable a bit for each point that this kind of host runs. */
  enableHooks(module: LoadedModule, on: boolean, points: readonly number[], reachable: number): number {
    if (!Array.isArray(points)) throw invalidArgument("enable_hook's hookPoints", "an array", points);
    let result: number = LSI_OK;
    for (const point of points) {
      checkInteger("A hook point", point, 0, LSI_HKPT_HTTP_END);
      const hook = this.core.hooks[point].find((candidate) => candidate.module === module);
      if (hook && reachable & (1 << point)) this.switchHook(hook, Boolean(on));
      else result = LSI_ERROR;
    }
    return result;
  }

  getData(module: LoadedModule, level: number): unknown {
    checkDataLevel(level);
    return this.moduleData(level)?.get(module);
  }

  setData(module: LoadedModule, level: number, value: unknown): number {
    checkDataLevel(level);
    const data = this.moduleData(level);
    data?.set(module, value);
    return data ? LSI_OK : LSI_ERROR;
  }

  get isSuspended(): boolean {
    return this.suspendedRuns !== undefined && this.suspendedRuns.length > 0;
  }

  /** Whether a module's hook is being called, or is suspended at `point`. */
  isInHook(module: LoadedModule, point: number): boolean {
    if (this.callingRun?.module === module) return true;
    return this.suspendedRuns?.some((run) => run.module === module && run.point === point) ?? false;
  }

  /** A module resumes only its own hook: its stray call must not let a request past another's guard. */
  resume(module: LoadedModule, code: number = LSI_OK): number {
    if (typeof code !== "number") throw invalidArgument("resume's code", "a number", code);
    const run = [...(this.suspendedRuns ?? []), this.callingRun].find((found) => found?.module === module);
    run?.resume(code);
    return run ? LSI_OK : LSI_ERROR;
  }

  /** Forgets suspended runs, so that resuming them later does nothing. */
  abandonRuns(exceptPoint?: number): void {
    this.suspendedRuns &&= this.suspendedRuns.filter((run) => run.point === exceptPoint);
  }

  /** Undoes `enable_hook` for the hooks that `undoes` picks. */
  protected resetSwitches(undoes: (hook: Hook, on: boolean) => boolean): void {
    this.enabledMask = 0;
    for (const [hook, on] of this.overrides ?? []) {
      if (undoes(hook, on)) this.overrides?.delete(hook);
      else if (on) this.enabledMask |= 1 << hook.point;
    }
  }

  /** Whether a hook that is turned on now has missed its turn. */
  protected hasPassed(_point: number): boolean {
    return false;
  }

  private switchHook(hook: Hook, on: boolean): void {
    if (on && !this.isSwitchedOn(hook) && this.hasPassed(hook.point))
      hook.module.warnOnce(
        `${hookLabel(hook)} was turned on too late to run. Call enable_hook from an earlier hook.`,
      );
    this.overrides ??= new Map();
    this.overrides.set(hook, on);
    if (on) this.enabledMask |= 1 << hook.point;
  }
}

function callProbed<Argument>(
  host: HookHost,
  callback: (argument: Argument) => unknown,
  self: unknown,
  argument: Argument,
): unknown {
  return host.core.runAs(host.tag, () => callAsHolder(host, callback, self, argument));
}

const NO_HOOKS: readonly Hook[] = [];
