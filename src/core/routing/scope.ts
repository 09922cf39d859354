import * as lsi from "../../api/constants.js";
import type { ResolvedVhost } from "../../config/resolved.js";
import type { Place } from "../../session/request-head.js";
import type { HookTable } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";

/** Hooks that run before the context is known, and so follow the virtual host's switches. */
const EARLY_GUARDS = [lsi.LSI_HKPT_HTTP_BEGIN, lsi.LSI_HKPT_RECV_REQ_HEADER];
const LATER_GUARDS = [
  lsi.LSI_HKPT_URI_MAP,
  lsi.LSI_HKPT_HTTP_AUTH,
  lsi.LSI_HKPT_RECV_REQ_BODY,
  lsi.LSI_HKPT_RCVD_REQ_BODY,
];

/** One level of the configuration (the server, a listener, a virtual host or a context), with all it inherits. */
export class Scope implements Place {
  /** By module index: what the configuration says, and what `parse_config` made. */
  readonly enabled: boolean[];
  readonly configs: unknown[];
  /** By module index: whether its hooks run here now. */
  active: boolean[] = [];
  /** A bit for each hook point where a hook is on from the start. */
  hookMask = 0;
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

  constructor(
    readonly id: number,
    parent: Scope | undefined,
    readonly vhost?: ResolvedVhost,
    readonly contextUri: string | undefined = undefined,
  ) {
    this.enabled = [...(parent?.enabled ?? [])];
    this.configs = [...(parent?.configs ?? [])];
    this.handlerModule = parent?.handlerModule;
    this.handlerUri = parent?.handlerUri;
    this.vhostName = vhost?.name ?? "";
    this.docRoot = vhost?.docRoot;
    this.vhostScope = parent?.vhost ? parent.vhostScope : this;
  }

  /** Works out again what follows from the modules' state. */
  refresh(modules: readonly LoadedModule[], hooks: HookTable): void {
    this.active = modules.map(
      (module) => this.enabled[module.index] && !module.failed && !module.switchedOff,
    );
    this.hookMask = 0;
    for (const hook of hooks.flat()) {
      if (this.active[hook.module.index] && hook.flag & lsi.LSI_FLAG_ENABLED)
        this.hookMask |= 1 << hook.point;
    }
    const hasFailedGuard = (scope: Scope, points: number[]): boolean =>
      points.some((point) => hooks[point].some(({ module }) => module.failed && scope.enabled[module.index]));
    this.admitsUnguarded = hasFailedGuard(this, [lsi.LSI_HKPT_L4_BEGINSESSION]);
    this.unguarded = hasFailedGuard(this.vhostScope, EARLY_GUARDS) || hasFailedGuard(this, LATER_GUARDS);
  }
}
