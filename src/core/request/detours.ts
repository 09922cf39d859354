import * as lsi from "../../api/constants.js";
import { EARLY_POINTS, type Hook } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { Scope } from "../routing/scope.js";

/** What is known only of a request that has left the straight way. */
export class Detours {
  /** The module that has called `register_req_handler`. */
  registered: LoadedModule | undefined;
  rewritten = false;
  passedOn = false;
  redirects = 0;
  /** The headers that hooks had set before the handler, if its response may have to be undone. */
  presetLines: string[] | undefined;
  /** Contexts whose URI_MAP hooks have run since the last redirect. */
  mappedScopes: Scope[] | undefined;
  /** RCVD_REQ_BODY hooks that had their turn before an internal redirect. */
  bodySeenBy: Hook[] | undefined;
  /** Modules whose early hooks run because a context switches them on: all so far, and those that do now. */
  private lateStarted: LoadedModule[] = [];
  private lateStarting: LoadedModule[] | undefined;

  startLate(modules: readonly LoadedModule[]): void {
    this.lateStarting = modules.filter((module) => !this.lateStarted.includes(module));
    this.lateStarted.push(...this.lateStarting);
  }

  /** A request can come to a hook point again, and there meets only the hooks that are new to it. */
  hasRun({ point, module }: Hook): boolean {
    if (EARLY_POINTS & (1 << point)) return this.lateStarting?.includes(module) === false;
    if (point === lsi.LSI_HKPT_RCVD_REQ_BODY)
      return this.bodySeenBy?.some((hook) => hook.module === module) ?? false;
    return (
      point === lsi.LSI_HKPT_URI_MAP &&
      (this.mappedScopes?.some(({ active }) => active[module.index]) ?? false)
    );
  }
}

/** Shared by all requests that make none, and never changed. */
export const NO_DETOURS = new Detours();
