import { LSI_FLAG_ENABLED } from "../api/constants.js";
import { HOOK_POINT_NAMES } from "../api/hook-points.js";
import type { ResolvedConfig, ResolvedPool } from "../config/resolved.js";
import { compileModules } from "../loader/compile.js";
import { Core } from "./core.js";
import type { LoadedModule } from "./modules/loaded-module.js";
import type { ServerLog } from "./server-log.js";

export interface ServerDescription {
  modules: {
    name: string;
    path: string;
    about?: string;
    enabled: boolean;
    failed: boolean;
    switchedOff: boolean;
  }[];
  /** `match` is a context's URI or `*.suffix`. No `handler` means static files; no `pool`, the event loop. */
  routes: { vhost: string; match: string; handler?: string; pool?: string; docRoot?: string }[];
  pools: Record<string, ResolvedPool>;
  /** Only the points that have hooks, each with its hooks in the order of running. */
  hooks: { point: string; order: { module: string; priority: number; enabled: boolean }[] }[];
}

export function describeServer({ config, modules, routes, hooks }: Core): ServerDescription {
  return {
    modules: modules.map(({ name, entry, definition, index, failed, switchedOff }) => {
      const enabled = routes.server.enabled[index];
      return { name, path: entry.path, about: definition.about, enabled, failed, switchedOff };
    }),
    routes: routes.vhosts.flatMap(({ scope, contexts, suffixHandlers }) => {
      const route = (match: string, module?: LoadedModule): ServerDescription["routes"][number] => ({
        vhost: scope.vhostName,
        match,
        handler: module?.name,
        pool: module?.definition.reqhandler?.ts_hdlr_ctx,
        docRoot: module ? undefined : scope.docRoot,
      });
      const servesFiles =
        scope.docRoot !== undefined && !contexts.some(({ contextUri }) => contextUri === "/");
      return [
        ...(servesFiles ? [route("/")] : []),
        ...contexts
          .toSorted((a, b) => (`${a.contextUri}` < `${b.contextUri}` ? -1 : 1))
          .map((context) => route(context.contextUri as string, context.handlerModule)),
        ...[...suffixHandlers].map(([suffix, module]) => route(`*.${suffix}`, module)),
      ];
    }),
    pools: config.pools,
    hooks: hooks
      .map((list, point) => ({
        point: HOOK_POINT_NAMES[point],
        order: list.map(({ module, priority, flag }) => ({
          module: module.name,
          priority,
          enabled: (flag & LSI_FLAG_ENABLED) !== 0,
        })),
      }))
      .filter(({ order }) => order.length > 0),
  };
}

export interface InspectedServer {
  /** Every file of the modules. */
  readonly sources: string[];
  runLifecycle(hookPoint: number): Promise<void>;
  describe(): ServerDescription;
  close(): Promise<void>;
}

/** Loads and checks a server's modules without starting them: no `init_pf`, no threads and no sockets. */
export async function inspectServer(config: ResolvedConfig, logs: ServerLog): Promise<InspectedServer> {
  process.setSourceMapsEnabled(true);
  const compiled = await compileModules(config.modules.map((module) => module.path));
  const core = new Core(config, logs);
  const close = (): Promise<void> => core.close().finally(() => compiled.dispose());
  try {
    await core.load(compiled.urls);
  } catch (error) {
    await close();
    throw error;
  }
  return {
    sources: compiled.sources,
    runLifecycle: (point) => core.runLifecycle(point),
    describe: () => describeServer(core),
    close,
  };
}
