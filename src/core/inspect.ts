import * as lsi from "../api/constants.js";
import { HOOK_POINT_NAMES } from "../api/hook-points.js";
import type { ResolvedConfig, ResolvedPool } from "../config/resolved.js";
import { compileModules } from "../loader/compile.js";
import { Core } from "./core.js";
import type { HookTable } from "./modules/hook-table.js";
import type { LoadedModule } from "./modules/loaded-module.js";
import type { Scope } from "./routing/scope.js";
import type { ServerLog } from "./server-log.js";

export interface Route {
  vhost: string;
  /** A context's URI, or `*.suffix`. */
  match: string;
  /** Nothing for static files. */
  handler?: string;
  /** Nothing for the event loop. */
  pool?: string;
  docRoot?: string;
  /** Other modules whose hooks could take its requests with `register_req_handler`. */
  claimants: string[];
}

export interface ServerDescription {
  modules: {
    name: string;
    path: string;
    about?: string;
    enabled: boolean;
    failed: boolean;
    switchedOff: boolean;
  }[];
  routes: Route[];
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
      const route = (match: string, place: Scope, module?: LoadedModule): Route => ({
        vhost: scope.vhostName,
        match,
        handler: module?.name,
        pool: module?.definition.reqhandler?.ts_hdlr_ctx,
        docRoot: module ? undefined : scope.docRoot,
        claimants: modules
          .filter((other) => other !== module && mayClaim(other, place, hooks))
          .map(({ name }) => name),
      });
      const servesFiles =
        scope.docRoot !== undefined && !contexts.some(({ contextUri }) => contextUri === "/");
      return [
        ...(servesFiles ? [route("/", scope)] : []),
        ...contexts
          .toSorted((a, b) => (`${a.contextUri}` < `${b.contextUri}` ? -1 : 1))
          .map((context) => route(context.contextUri as string, context, context.handlerModule)),
        ...[...suffixHandlers].map(([suffix, module]) => route(`*.${suffix}`, scope, module)),
      ];
    }),
    pools: config.pools,
    hooks: hooks
      .map((list, point) => ({
        point: HOOK_POINT_NAMES[point],
        order: list.map(({ module, priority, flag }) => ({
          module: module.name,
          priority,
          enabled: (flag & lsi.LSI_FLAG_ENABLED) !== 0,
        })),
      }))
      .filter(({ order }) => order.length > 0),
  };
}

function mayClaim(module: LoadedModule, scope: Scope, hooks: HookTable): boolean {
  const hooksAt = (point: number, { enabled }: Scope): boolean =>
    enabled[module.index] && hooks[point].some((hook) => hook.module === module);
  return (
    module.definition.reqhandler !== undefined &&
    (hooksAt(lsi.LSI_HKPT_HTTP_BEGIN, scope.vhostScope) ||
      hooksAt(lsi.LSI_HKPT_RECV_REQ_HEADER, scope.vhostScope) ||
      hooksAt(lsi.LSI_HKPT_URI_MAP, scope))
  );
}

export interface InspectedServer {
  readonly core: Core;
  /** Every file of the modules. */
  readonly sources: string[];
  runLifecycle(hookPoint: number): Promise<void>;
  describe(): ServerDescription;
  findWarnings(): string[];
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
    core,
    sources: compiled.sources,
    runLifecycle: (point) => core.runLifecycle(point),
    describe: () => describeServer(core),
    findWarnings: () => core.findWarnings(compiled.sources),
    close,
  };
}
