import type { Log } from "../../api/log.js";
import type { EnvParam } from "../../api/session.js";
import type { LoopSharedApi } from "../../api/shared.js";
import type { ResolvedConfig } from "../../config/resolved.js";
import { AsyncContext } from "../../session/async-context.js";
import { Cleanups } from "../../session/base-api.js";
import { isPromiseLike, logError } from "../../session/handler-outcome.js";
import type { LogSource } from "../../session/log-source.js";
import type { RaceProbe, RequestTag } from "../../session/race-probe.js";
import type { HookTable } from "./hook-table.js";
import type { LoadedModule } from "./loaded-module.js";

/** A server's modules, what they have registered on the loop, and how they are called outside a request. */
export abstract class ModuleRuntime {
  readonly root: string;
  readonly modules: LoadedModule[] = [];
  hooks: HookTable = [];
  readonly envHandlers = new Map<string, { module: LoadedModule; cb: (param: EnvParam) => unknown }[]>();
  readonly timers = new Map<number, { module: LoadedModule; timer: NodeJS.Timeout }>();
  lastTimerId = 0;
  readonly parsedConfigs: { module: LoadedModule; config: unknown }[] = [];
  readonly cleanups = new Cleanups();
  closed = false;
  private readonly warnings = new Set<string>();

  abstract readonly logs: LogSource;
  abstract readonly sharedApi: LoopSharedApi;

  constructor(
    readonly config: ResolvedConfig,
    readonly probe: RaceProbe | undefined,
  ) {
    this.root = config.root;
  }

  /** What a module's `parse_config` made for the server level. */
  abstract serverConfigOf(module: LoadedModule): unknown;

  /** Runs a module's code as part of a request, or of none, in the eyes of the race detector. */
  runAs<T>(request: RequestTag | undefined, callback: () => T): T {
    return this.probe ? this.probe.run(request, callback) : callback();
  }

  /** Calls a module in a clean async context, where failing, at once or later, changes nothing but the log. */
  notifyModule(
    module: LoadedModule,
    where: string,
    callback: () => unknown,
    request?: RequestTag,
  ): PromiseLike<unknown> | undefined {
    return logFailure(module.api, where, () => AsyncContext.clean().run(() => this.runAs(request, callback)));
  }

  /** For a slip that cannot be laid at one module's door. */
  warnOnce(message: string): void {
    if (this.warnings.has(message)) return;
    this.warnings.add(message);
    this.logs.child({}).warn("%s", message);
  }

  /** Of one module, or of all. */
  stopTimers(owner?: LoadedModule): void {
    for (const [id, { module, timer }] of this.timers) {
      if (owner && module !== owner) continue;
      clearTimeout(timer);
      this.timers.delete(id);
    }
  }
}

/** Logs what `callback` throws or rejects with. Returns a promise if it does. */
export function logFailure(
  logOwner: { readonly log: Log },
  where: string,
  callback: () => unknown,
): PromiseLike<unknown> | undefined {
  const report = (error: unknown): void => logError(logOwner.log, error, `${where} failed`);
  try {
    const result = callback();
    if (isPromiseLike(result)) return result.then(undefined, report);
  } catch (error) {
    report(error);
  }
  return undefined;
}
