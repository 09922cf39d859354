import * as lsi from "../../api/constants.js";
import { suggestion } from "../../api/nearest.js";
import { configError } from "../../config/config-error.js";
import type {
  ModuleSettings,
  ResolvedContext,
  ResolvedListener,
  ResolvedVhost,
} from "../../config/resolved.js";
import { HTTP_POINTS } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { ModuleData } from "../modules/module-data.js";
import type { ModuleRuntime } from "../modules/runtime.js";
import { applySetting } from "./module-settings.js";
import { Scope } from "./scope.js";
import { HostMatcher, VirtualHost } from "./virtual-host.js";

/** Where connections come in: a listener, or the server that the engine is mounted in. */
export interface Entrance {
  readonly scope: Scope;
  readonly hosts: HostMatcher;
}

/** The configuration's levels as a tree of scopes, each with its modules' switches and parsed parameters. */
export class Routes {
  /** By id. */
  readonly scopes: Scope[] = [];
  readonly server = this.addScope(undefined);
  readonly vhosts: VirtualHost[] = [];
  readonly listeners: (Entrance & { config: ResolvedListener })[] = [];

  constructor(private readonly core: ModuleRuntime) {}

  build(): void {
    const { core } = this;
    for (const module of core.modules)
      applySetting(core, this.server, module, module.entry, lsi.LSI_CFG_SERVER, "");
    for (const vhost of core.config.vhosts) this.addVhost(vhost);
    for (const config of core.config.listeners) {
      const scope = this.addScope(this.server);
      this.applySettings(scope, config.modules, lsi.LSI_CFG_LISTENER, config.name);
      const names = new Set(config.vhosts);
      const switchedOn = core.modules.filter(
        ({ index, points }) => points & HTTP_POINTS && scope.enabled[index] && !this.server.enabled[index],
      );
      const served = this.vhosts
        .filter((vhost) => names.has(vhost.scope.vhostName))
        .map((vhost) => (switchedOn.length > 0 ? this.seenFrom(scope, vhost, switchedOn) : vhost));
      this.listeners.push({ config, scope, hosts: new HostMatcher(served) });
    }
    this.refresh();
  }

  /** Call when a module has failed or been switched. */
  refresh(): void {
    for (const scope of this.scopes) scope.refresh(this.core.modules);
  }

  private addScope(
    parent: Scope | undefined,
    vhost?: ResolvedVhost,
    contextUri?: string,
    model = parent,
  ): Scope {
    const scope = new Scope(this.scopes.length, parent, vhost, contextUri, model);
    this.scopes.push(scope);
    return scope;
  }

  private addVhost(config: ResolvedVhost): void {
    const scope = this.addScope(this.server, config);
    this.applySettings(scope, config.modules, lsi.LSI_CFG_VHOST, config.name);
    const vhost = new VirtualHost(scope, config.hosts, new ModuleData(this.core, lsi.LSI_DATA_VHOST));
    for (const [suffix, name] of Object.entries(config.suffixes)) {
      vhost.suffixHandlers.set(suffix, this.handlerNamed(name, `${config.keyPath}.suffixes.${suffix}`));
    }
    const contexts = this.core.config.autoRoutes ? this.automaticContexts() : config.contexts;
    // Shortest first, so that a context's parent is there before it.
    for (const context of contexts.toSorted((a, b) => a.uri.length - b.uri.length)) {
      const inner = this.addScope(vhost.scopeOf(context.uri), config, context.uri);
      if (context.handler) {
        inner.handlerModule = this.handlerNamed(context.handler, `${context.keyPath}.handler`);
        inner.handlerUri = context.uri;
      }
      this.applySettings(inner, context.modules, lsi.LSI_CFG_CONTEXT, context.uri);
      vhost.addContext(inner);
    }
    this.vhosts.push(vhost);
  }

  /** A virtual host behind a listener that switches modules on. What it or a context says of them still comes first. */
  private seenFrom(listener: Scope, vhost: VirtualHost, switchedOn: LoadedModule[]): VirtualHost {
    const copy = (model: Scope, parent: Scope): Scope => {
      const scope = this.addScope(parent, model.vhost, model.contextUri, model);
      for (const module of switchedOn) {
        const { index } = module;
        if (!model.switched.has(module)) scope.enabled[index] = true;
        if (model.configs[index] === this.server.configs[index])
          scope.configs[index] = listener.configs[index];
      }
      return scope;
    };
    const seen = new VirtualHost(copy(vhost.scope, listener), vhost.hosts, vhost.data, vhost.suffixHandlers);
    for (const context of vhost.contexts) seen.addContext(copy(context, seen.scope));
    return seen;
  }

  private automaticContexts(): ResolvedContext[] {
    const handlers = this.core.modules.filter((module) => module.definition.reqhandler);
    return handlers.map(({ name, entry }) => ({
      uri: handlers.length === 1 ? "/" : `/${name}`,
      handler: name,
      modules: {},
      keyPath: entry.keyPath,
    }));
  }

  private applySettings(scope: Scope, settings: ModuleSettings, level: number, levelName: string): void {
    for (const [name, setting] of Object.entries(settings)) {
      applySetting(this.core, scope, this.moduleNamed(name, setting.keyPath), setting, level, levelName);
    }
  }

  moduleNamed(name: string, keyPath: string): LoadedModule {
    const { modules, config } = this.core;
    const module = modules.find((candidate) => candidate.name === name || candidate.entry.name === name);
    if (module) return module;
    const names = modules.map((candidate) => candidate.name);
    throw configError(config.file, keyPath, `there is no module "${name}". ${suggestion(name, names)}`);
  }

  private handlerNamed(name: string, keyPath: string): LoadedModule {
    const module = this.moduleNamed(name, keyPath);
    if (module.definition.reqhandler) return module;
    throw configError(
      this.core.config.file,
      keyPath,
      `module ${name} has no reqhandler, so it cannot be a handler. One that init_pf sets comes too late`,
    );
  }
}
