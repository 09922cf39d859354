import * as lsi from "../../api/constants.js";
import type { ResolvedVhost } from "../../config/resolved.js";
import type { Place } from "../../session/request-head.js";
import { EARLY_POINTS } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";

const LATER_GUARDS =
  (1 << lsi.LSI_HKPT_URI_MAP) |
  (1 << lsi.LSI_HKPT_HTTP_AUTH) |
  (1 << lsi.LSI_HKPT_RECV_REQ_BODY) |
  (1 << lsi.LSI_HKPT_RCVD_REQ_BODY);

/** One level of the configuration (the server, a listener, a virtual host or a context), with all it inherits. */
export class Scope implements Place {
  /** By module index: what the configuration says, and what `parse_config` made. */
  readonly enabled: boolean[];
  readonly configs: unknown[];
  /** Modules that this level, or one between it and the server, switches on or off. */
  readonly switched: Set<LoadedModule>;
  /** By module index: whether its hooks run here now. */
  active: boolean[] = [];
  /** A bit for each hook point where a hook is on from the start. */
  hookMask = 0;
  /** Modules with early hooks that are on here but not in the virtual host, and so run when this context is found. */
  lateStarters: LoadedModule[] | undefined;
  /** A module that should guard requests here has failed to start. */
  unguarded = false;
  /** The same for a listener's connections. */
  admitsUnguarded = false;
  handlerModule: LoadedModule | undefined;
  /** The URI of the context that names the handler: this one, or one around it. */
  handlerUri: string | undefined;
  readonly vhostName: string;
  readonly docRoot: string | undefined;
  /** The scope of the virtual host that this lies in, or else itself. */
  readonly vhostScope: Scope;

  /** @param model the scope to take switches, parameters and the handler from. */
  constructor(
    readonly id: number,
    parent: Scope | undefined,
    readonly vhost?: ResolvedVhost,
    readonly contextUri: string | undefined = undefined,
    model = parent,
  ) {
    this.enabled = [...(model?.enabled ?? [])];
    this.configs = [...(model?.configs ?? [])];
    this.switched = new Set(model?.switched);
    this.handlerModule = model?.handlerModule;
    this.handlerUri = model?.handlerUri;
    this.vhostName = vhost?.name ?? "";
    this.docRoot = vhost?.docRoot;
    this.vhostScope = parent?.vhost ? parent.vhostScope : this;
  }

  /** Works out again what follows from the modules' state. */
  refresh(modules: readonly LoadedModule[]): void {
    const { enabled, vhostScope } = this;
    this.active = modules.map((module) => enabled[module.index] && !module.failed && !module.switchedOff);
    this.hookMask = 0;
    const lateStarters: LoadedModule[] = [];
    let failedPoints = 0;
    for (const module of modules) {
      const { index, points } = module;
      if (module.failed && enabled[index]) failedPoints |= points;
      else if (module.failed && vhostScope.enabled[index]) failedPoints |= points & EARLY_POINTS;
      if (!this.active[index]) continue;
      this.hookMask |= module.pointsOn;
      if (points & EARLY_POINTS && !vhostScope.enabled[index]) lateStarters.push(module);
    }
    this.lateStarters = lateStarters.length > 0 ? lateStarters : undefined;
    this.admitsUnguarded = (failedPoints & (1 << lsi.LSI_HKPT_L4_BEGINSESSION)) !== 0;
    this.unguarded = (failedPoints & (EARLY_POINTS | LATER_GUARDS)) !== 0;
  }
}
