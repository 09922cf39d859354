import { AsyncResource } from "node:async_hooks";
import { inspect } from "node:util";
import { importModule, startApp } from "../../adapters/loading/import-module.js";
import type { Module, ThreadHandler } from "../../api/module.js";
import type { ThreadApi } from "../../api/server-api.js";
import { descriptorShortage } from "../../diagnostics/descriptors.js";
import { Cleanups, createBaseApi } from "../../session/base-api.js";
import { logError } from "../../session/handler-outcome.js";
import type { LogSource } from "../../session/log-source.js";
import { createThreadSharedApi } from "../../shm/shared-api.js";
import { clock } from "../layout.js";
import type { StartFailure, ThreadSetup } from "../messages.js";
import type { LoopLink, Sender } from "./loop-link.js";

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
  private readonly starting = new Map<number, Promise<StartFailure | undefined>>();
  /** Made at first use, which is after the race detector has attached itself. */
  private sharedApi: ReturnType<typeof createThreadSharedApi> | undefined;

  constructor(
    private readonly setup: ThreadSetup,
    private readonly link: LoopLink,
    private readonly logs: LogSource,
    private readonly running: () => Sender | undefined,
  ) {}

  async startEager(): Promise<StartFailure[]> {
    const failures: StartFailure[] = [];
    for (const [index, { eager }] of this.setup.modules.entries()) {
      const failure = eager && (await this.start(index));
      if (failure) failures.push(failure);
    }
    return failures;
  }

  /** If this fails it is logged, and tried again for a later request. The pool's other modules are not affected. */
  async start(index: number): Promise<StartFailure | undefined> {
    if (clock() < (this.failedAt.get(index) ?? -Infinity) + RETRY_START_MS) return { module: index };
    let attempt = this.starting.get(index);
    if (!attempt) {
      const { probe } = this.link;
      const load = (): Promise<StartFailure | undefined> => this.load(index);
      // What a module enters as it loads must not reach the scheduler's async context.
      attempt = new AsyncResource("HEDDLE_MODULE")
        .runInAsyncScope(() => (probe ? probe.run(undefined, load) : load()))
        .finally(() => this.starting.delete(index));
      this.starting.set(index, attempt);
    }
    return attempt;
  }

  /** So that cancelling a request ends its call to a store. It has no tag: the call orders nothing on the loop. */
  private get caller(): Sender | undefined {
    const request = this.running();
    return request && { slot: request.slot, jobId: request.jobId, tag: undefined };
  }

  private async load(index: number): Promise<StartFailure | undefined> {
    const { name, url, path } = this.setup.modules[index];
    const configAt = this.configsOf(index);
    const host = { root: this.setup.root, logs: this.logs, cleanups: this.cleanups };
    this.sharedApi ??= createThreadSharedApi(
      (request) => this.link.call("shared", [request], this.caller),
      this.link.pool.queues.length > 1,
    );
    const api: ThreadApi = { ...createBaseApi(host, name, () => configAt(SERVER_SCOPE)), ...this.sharedApi };
    let definition: Module | undefined;
    try {
      definition = await importModule(url, path);
      if (this.setup.isTrial) return undefined;
      const result = await definition.thread_init?.(api);
      if (typeof result === "number" && result < 0) throw new Error(`thread_init returned ${result}`);
      await startApp(definition, api);
      this.started[index] = { definition, handler: definition.reqhandler as ThreadHandler, api, configAt };
      return undefined;
    } catch (error) {
      this.failedAt.set(index, clock());
      if (!this.setup.isTrial) logError(api.log, error, `Module ${name} could not start in a thread`);
      if (definition) return { module: index };
      const importError = error instanceof Error ? error.message : inspect(error);
      const needsNewThread = /\bE[MN]FILE\b/.test(importError) || descriptorShortage() !== undefined;
      return { module: index, importError, needsNewThread };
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
