import type { Module, ThreadHandler } from "../../api/module.js";
import type { ThreadApi } from "../../api/server-api.js";
import { importModule } from "../../loader/import-module.js";
import { Cleanups, createBaseApi } from "../../session/base-api.js";
import { logError } from "../../session/handler-outcome.js";
import type { LogSource } from "../../session/log-source.js";
import { createThreadSharedApi } from "../../shm/shared-api.js";
import { clock } from "../layout.js";
import type { ShiftSetup } from "../messages.js";
import type { LoopLink } from "./loop-link.js";

const SERVER_SCOPE = 0;
const RETRY_START_MS = 1000;

/** A module that has been imported and started in this thread. */
export interface ThreadModule {
  readonly definition: Module;
  readonly handler: ThreadHandler;
  readonly api: ThreadApi;
  configAt(scopeId: number): unknown;
}

export class ThreadModules {
  readonly cleanups = new Cleanups();
  /** By index. */
  readonly started: (ThreadModule | undefined)[] = [];
  private readonly failedAt = new Map<number, number>();
  private readonly sharedApi = createThreadSharedApi((request) => this.link.call("shared", [request]));

  constructor(
    private readonly setup: ShiftSetup,
    private readonly link: LoopLink,
    private readonly logs: LogSource,
  ) {}

  /** If this fails it is logged, and tried again for a later request. The pool's other modules are not affected. */
  async start(index: number): Promise<void> {
    if (clock() < (this.failedAt.get(index) ?? -Infinity) + RETRY_START_MS) return;
    const { name, url, path } = this.setup.modules[index];
    const configAt = this.configsOf(index);
    const host = { root: this.setup.root, logs: this.logs, cleanups: this.cleanups };
    const api: ThreadApi = { ...createBaseApi(host, name, () => configAt(SERVER_SCOPE)), ...this.sharedApi };
    const load = async (): Promise<void> => {
      const definition = await importModule(url, path);
      const result = await definition.thread_init?.(api);
      if (typeof result === "number" && result < 0) throw new Error(`thread_init returned ${result}`);
      this.started[index] = { definition, handler: definition.reqhandler as ThreadHandler, api, configAt };
    };
    try {
      await (this.link.probe ? this.link.probe.run(undefined, load) : load());
    } catch (error) {
      this.failedAt.set(index, clock());
      logError(api.log, error, `Module ${name} could not start in a thread`);
    }
  }

  /** Configuration never changes, so each level's is fetched once. */
  private configsOf(index: number): (scopeId: number) => unknown {
    const configs = new Map<number, unknown>();
    return (scopeId) => {
      if (!configs.has(scopeId)) configs.set(scopeId, this.link.call("config", [index, scopeId]));
      return configs.get(scopeId);
    };
  }
}
