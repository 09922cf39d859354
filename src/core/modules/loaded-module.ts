import { LSI_FLAG_ENABLED } from "../../api/constants.js";
import type { Module } from "../../api/module.js";
import type { LoopApi } from "../../api/session.js";
import type { ModuleEntry } from "../../config/resolved.js";

/** A module as the loop knows it. */
export class LoadedModule {
  readonly api: LoopApi;
  /** A bit for each point where it has a hook, and for each where that is on from the start. */
  readonly points: number = 0;
  readonly pointsOn: number = 0;
  /** Its `init_pf` failed. */
  failed = false;
  /** An operator has turned its handler and hooks off. Lifecycle hooks still run. */
  switchedOff = false;
  /** By `LSI_DATA_*` level. */
  readonly releasers: (((data: never) => unknown) | undefined)[] = [];
  private readonly warnings = new Set<string>();

  constructor(
    readonly index: number,
    readonly name: string,
    readonly entry: ModuleEntry,
    /** Of the compiled file, which threads import too. */
    readonly url: string,
    readonly definition: Module,
    makeApi: (module: LoadedModule) => LoopApi,
  ) {
    this.api = makeApi(this);
    for (const { index: point, flag = LSI_FLAG_ENABLED } of definition.serverhook ?? []) {
      this.points |= 1 << point;
      if (flag & LSI_FLAG_ENABLED) this.pointsOn |= 1 << point;
    }
  }

  /** For a slip in its code that would otherwise fill the log, a line for each request. */
  warnOnce(message: string): void {
    if (this.warnings.has(message)) return;
    this.warnings.add(message);
    this.api.log.warn("%s", message);
  }
}
