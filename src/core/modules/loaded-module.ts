import type { Module } from "../../api/module.js";
import type { LoopApi } from "../../api/session.js";
import type { ModuleEntry } from "../../config/resolved.js";

/** A module as the loop knows it. */
export class LoadedModule {
  readonly api: LoopApi;
  /** Its `init_pf` failed. */
  failed = false;
  /** An operator has turned its handler and hooks off. Lifecycle hooks still run. */
  switchedOff = false;
  /** By `LSI_DATA_*` level. */
  readonly releasers: (((data: never) => unknown) | undefined)[] = [];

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
  }
}
