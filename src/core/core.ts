import { LSI_DATA_FILE, LSI_DATA_IP, LSI_FLAG_ENABLED } from "../api/constants.js";
import type { Log } from "../api/log.js";
import { suggestion } from "../api/nearest.js";
import type { LoopSharedApi } from "../api/shared.js";
import { configError } from "../config/config-error.js";
import type { ResolvedConfig } from "../config/resolved.js";
import { BufferBudget } from "../session/buffer-budget.js";
import type { RaceProbe } from "../session/race-probe.js";
import { SpoolBudget } from "../session/temp-file.js";
import { createLoopSharedApi } from "../shm/shared-api.js";
import { SharedService } from "../shm/shared-service.js";
import { flushTelemetry } from "../tracing/open-telemetry.js";
import { buildHookTable, hookLabel } from "./modules/hook-table.js";
import { loadModules } from "./modules/load-modules.js";
import type { LoadedModule } from "./modules/loaded-module.js";
import { ModuleDataCache } from "./modules/module-data.js";
import { moduleSlips } from "./modules/module-slips.js";
import { ModuleRuntime } from "./modules/runtime.js";
import { idleSettings } from "./routing/idle-settings.js";
import { Routes } from "./routing/routes.js";
import type { ServerLog } from "./server-log.js";

/** A server's modules and what they own on the loop. It knows no sockets: see `Traffic` for those. */
export class Core extends ModuleRuntime {
  readonly log: Log;
  readonly spool: SpoolBudget;
  readonly buffers: BufferBudget;
  readonly shared: SharedService;
  readonly sharedApi: LoopSharedApi;
  readonly routes = new Routes(this);
  readonly ipData = new ModuleDataCache(this, LSI_DATA_IP);
  readonly fileData = new ModuleDataCache(this, LSI_DATA_FILE);

  constructor(
    config: ResolvedConfig,
    readonly logs: ServerLog,
    probe?: RaceProbe,
  ) {
    super(config, probe);
    this.log = logs.log;
    this.spool = new SpoolBudget(config.limits.totalSpool);
    this.buffers = new BufferBudget(config.limits.totalBuffered);
    this.shared = new SharedService({ ...config, log: this.log });
    this.sharedApi = createLoopSharedApi((request) => this.shared.handle(request));
  }

  /** Imports the modules and checks the configuration against them. It runs no `init_pf`. */
  async load(urls: readonly string[]): Promise<void> {
    await loadModules(this, urls);
    this.checkPools();
    this.hooks = buildHookTable(this.modules);
    this.routes.build();
  }

  /** What is valid but cannot do what it seems to. Call after `load`, with the user's files that it loaded. */
  findWarnings(sources: readonly string[]): string[] {
    return [...idleSettings(this, this.routes), ...moduleSlips(this, sources)];
  }

  serverConfigOf(module: LoadedModule): unknown {
    return this.routes.server.configs[module.index];
  }

  async runLifecycle(point: number): Promise<void> {
    for (const hook of this.hooks[point] ?? []) {
      const { module, cb, flag } = hook;
      if (!this.routes.server.enabled[module.index] || module.failed || !(flag & LSI_FLAG_ENABLED)) continue;
      await this.notifyModule(module, hookLabel(hook), () =>
        cb({ api: module.api, session: undefined, flag_in: 0 }),
      );
    }
  }

  /** Releases what modules own. `lastHook` is the lifecycle point to run while their configuration still stands. */
  async close(lastHook?: number): Promise<void> {
    this.closed = true;
    this.stopTimers();
    this.probe?.windDown();
    this.ipData.clear();
    this.fileData.clear();
    for (const vhost of this.routes.vhosts) vhost.data.letGo();
    if (lastHook !== undefined) await this.runLifecycle(lastHook);
    await this.runAs(undefined, () => this.cleanups.run());
    for (const { module, config } of this.parsedConfigs.reverse()) {
      await this.notifyModule(module, "free_config", () =>
        module.definition.config_parser?.free_config?.(config),
      );
    }
    await flushTelemetry();
    await this.shared.close();
  }

  private checkPools(): void {
    const pools = Object.keys(this.config.pools);
    for (const { name, definition } of this.modules) {
      const pool = definition.reqhandler?.ts_hdlr_ctx;
      if (pool === undefined || pools.includes(pool)) continue;
      const problem = `module ${name} asks for a pool "${pool}" that is not there. ${suggestion(pool, pools)}`;
      throw configError(this.config.file, "pools", problem);
    }
  }
}
