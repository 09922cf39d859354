// Finds settings that can have no effect, or less than their author will think.
import * as lsi from "../../api/constants.js";
import { HOOK_POINT_NAMES } from "../../api/hook-points.js";
import type { ModuleSetting, ModuleSettings, ResolvedVhost } from "../../config/resolved.js";
import { EARLY_POINTS, HTTP_POINTS, L4_POINTS, pointNames } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { ModuleRuntime } from "../modules/runtime.js";
import { findUnderRoot } from "./doc-root.js";
import type { Routes } from "./routes.js";
import type { VirtualHost } from "./virtual-host.js";

const LIFECYCLE_POINTS = ~(L4_POINTS | HTTP_POINTS);

/** Each warning starts with its setting's place in the configuration. */
export function* idleSettings(core: ModuleRuntime, routes: Routes): Generator<string> {
  for (const module of core.modules) yield* ofModule(module, routes);
  for (const { config } of routes.listeners)
    for (const [module, setting] of entries(config.modules, routes))
      yield* atListener(module, setting, routes);
  for (const vhost of routes.vhosts) {
    const config = vhost.scope.vhost as ResolvedVhost;
    yield* ofVhost(vhost, config);
    for (const [module, setting] of entries(config.modules, routes))
      yield* belowListener(module, setting, routes);
    for (const context of config.contexts) {
      for (const [module, setting] of entries(context.modules, routes)) {
        yield* belowListener(module, setting, routes);
        if (vhost.scope.enabled[module.index]) yield* afterEarlyHooks(module, setting);
      }
    }
  }
  yield* unreachableVhosts(core);
  yield* unusedPools(core);
}

const entries = (settings: ModuleSettings, routes: Routes): [LoadedModule, ModuleSetting][] =>
  Object.entries(settings).map(([name, setting]) => [routes.moduleNamed(name, setting.keyPath), setting]);

/** `enabled` switches hooks, and the callbacks that an `init_pf` may register. */
function* switchesNothing(
  { name, points, definition }: LoadedModule,
  setting: ModuleSetting,
): Generator<string> {
  if (setting.enabled === false && points === 0 && definition.reqhandler)
    yield `${setting.keyPath}.enabled has no effect: it switches hooks, and module ${name} has none. Its handler still serves.`;
}

function* ofModule(module: LoadedModule, routes: Routes): Generator<string> {
  const { name, entry, points, index } = module;
  yield* switchesNothing(module, entry);
  for (const point of Object.keys(entry.priority)) {
    if ((points & (1 << HOOK_POINT_NAMES.indexOf(point))) === 0)
      yield `${entry.keyPath}.priority.${point} has no effect: module ${name} has no such hook.`;
  }
  const isOnlyOnBelow = !routes.server.enabled[index] && routes.scopes.some(({ enabled }) => enabled[index]);
  if (isOnlyOnBelow && points & LIFECYCLE_POINTS)
    yield `${entry.keyPath}.enabled is false, so module ${name}'s ${pointNames(points & LIFECYCLE_POINTS)} never runs, though a lower level switches the module on. Set it up in init_pf.`;
}

function* atListener(module: LoadedModule, setting: ModuleSetting, routes: Routes): Generator<string> {
  const { name, points, index, definition } = module;
  const isOnAbove = routes.server.enabled[index];
  yield* switchesNothing(module, setting);
  if (setting.enabled === false && isOnAbove && points & HTTP_POINTS)
    yield `${setting.keyPath}.enabled has no effect on module ${name}'s ${pointNames(points & HTTP_POINTS)}: a listener switches off only L4 hooks. Switch the module off at the top, and on where it should run.`;
  const reachesRequests = setting.enabled === true && !isOnAbove && points & HTTP_POINTS;
  if (
    setting.params.length > 0 &&
    !reachesRequests &&
    !(points & L4_POINTS) &&
    (points || definition.reqhandler)
  )
    yield `${setting.keyPath}.params have no effect: module ${name} has no L4 hook, and its requests get their virtual host's parameters.`;
}

function* belowListener(module: LoadedModule, setting: ModuleSetting, routes: Routes): Generator<string> {
  const { name, points, index, definition } = module;
  const { enabled, keyPath, params } = setting;
  yield* switchesNothing(module, setting);
  const l4Hooks = `module ${name}'s ${pointNames(points & L4_POINTS)}: a connection follows its listener's settings.`;
  const isOnlyL4 = points & L4_POINTS && !(points & HTTP_POINTS) && !definition.reqhandler;
  const differs = routes.listeners.some(({ scope }) => scope.enabled[index] === !enabled);
  if (enabled !== undefined && points & L4_POINTS && differs)
    yield `${keyPath}.enabled has no effect on ${l4Hooks}`;
  if (params.length > 0 && isOnlyL4) yield `${keyPath}.params have no effect on ${l4Hooks}`;
}

/** For a context's setting of a module that is on in its virtual host. */
function* afterEarlyHooks(
  { name, points, definition }: LoadedModule,
  setting: ModuleSetting,
): Generator<string> {
  if (!(points & EARLY_POINTS)) return;
  const why = `module ${name}'s ${pointNames(points & EARLY_POINTS)}, which runs before the context is found. Use URI_MAP or HTTP_AUTH.`;
  // HTTP_BEGIN as a rule only sets up for the later hooks, which do follow the context.
  const isAllEarly = !(points & HTTP_POINTS & ~EARLY_POINTS);
  if (setting.enabled === false && (isAllEarly || points & (1 << lsi.LSI_HKPT_RECV_REQ_HEADER)))
    yield `${setting.keyPath}.enabled has no effect on ${why}`;
  if (setting.params.length > 0 && isAllEarly && !definition.reqhandler)
    yield `${setting.keyPath}.params have no effect on ${why}`;
}

function* ofVhost(
  vhost: VirtualHost,
  { keyPath, docRoot, indexFiles, errorPages }: ResolvedVhost,
): Generator<string> {
  const everywhere = vhost.scopeOf("/").handlerModule;
  if (everywhere && vhost.suffixHandlers.size > 0)
    yield `${keyPath}.suffixes have no effect: module ${everywhere.name} handles the context "/", and so every URI.`;
  if (docRoot === undefined && `${indexFiles}` !== "index.html" && indexFiles.length > 0)
    yield `${keyPath}.indexFiles have no effect: this virtual host has no docRoot.`;
  for (const [status, uri] of Object.entries(errorPages)) {
    if (!findUnderRoot(vhost.scope, uri)?.stats.isFile())
      yield `${keyPath}.errorPages.${status} has no effect: ${uri} is not a file that docRoot can serve.`;
  }
}

function* unreachableVhosts({ config }: ModuleRuntime): Generator<string> {
  const reached = new Set<ResolvedVhost>();
  for (const listener of config.listeners) {
    const names = new Set(listener.vhosts);
    const taken = new Set<string>();
    for (const vhost of config.vhosts) {
      if (!names.has(vhost.name)) continue;
      if (vhost.hosts.some((host) => !taken.has(host))) reached.add(vhost);
      for (const host of vhost.hosts) taken.add(host);
    }
  }
  for (const vhost of config.vhosts) {
    if (!reached.has(vhost))
      yield `${vhost.keyPath} has no effect: no listener serves it, or earlier virtual hosts take all its hosts.`;
  }
}

function* unusedPools({ config, modules }: ModuleRuntime): Generator<string> {
  const handlers = modules.map(({ definition }) => definition.reqhandler);
  if (handlers.some((handler) => handler?.ts_enqueue_req)) return;
  const named = new Set(handlers.map((handler) => handler?.ts_hdlr_ctx));
  for (const name of Object.keys(config.pools)) {
    if (name !== lsi.LSI_HDLR_DEFAULT_POOL && !named.has(name))
      yield `pools.${name} has no effect: no handler names it in ts_hdlr_ctx.`;
  }
}
