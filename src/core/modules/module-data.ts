import type { LRUCache } from "lru-cache";
import { invalidArgument } from "../../api/arguments.js";
import { LSI_DATA_HTTP, LSI_DATA_L4 } from "../../api/constants.js";
import { lazyPackage } from "../../session/lazy.js";
import { AFTERMATH, type RequestTag } from "../../session/race-probe.js";
import type { LoadedModule } from "./loaded-module.js";
import type { ModuleRuntime } from "./runtime.js";

const lru = lazyPackage<typeof import("lru-cache")>("lru-cache");

const CACHE_ENTRIES = 10_000;
const CACHE_IDLE_MS = 5 * 60_000;

export function checkDataLevel(level: number): void {
  if (Number.isInteger(level) && level >= LSI_DATA_HTTP && level <= LSI_DATA_L4) return;
  throw invalidArgument("A data level", "one of LSI_DATA_*", level);
}

/** Every module's data for one request, connection, address, file or virtual host. */
export class ModuleData {
  private readonly values = new Map<LoadedModule, unknown>();
  private holders = 1;

  constructor(
    private readonly core: ModuleRuntime,
    private readonly level: number,
    private readonly onReleased?: () => void,
    /** Whose code a release is, for the race detector. */
    private readonly owner: RequestTag = AFTERMATH,
  ) {}

  get(module: LoadedModule): unknown {
    return this.values.get(module);
  }

  /** Releases the value that this replaces. `undefined` stands for no value. */
  set(module: LoadedModule, value: unknown): void {
    const old = this.values.get(module);
    if (value === undefined) this.values.delete(module);
    else this.values.set(module, value);
    const release = module.releasers[this.level];
    if (old === undefined || Object.is(old, value) || !release) return;
    this.core.notifyModule(module, "Releasing module data", () => release(old as never), this.owner);
  }

  hold(): this {
    this.holders++;
    return this;
  }

  /** The last holder to let go releases the values. */
  letGo(): void {
    if (--this.holders > 0) return;
    this.onReleased?.();
    for (const module of [...this.values.keys()]) this.set(module, undefined);
  }
}

/** Module data by address or by file: bounded, and forgotten when unused. A session's hold outlasts both. */
export class ModuleDataCache {
  private entries: LRUCache<string, ModuleData> | undefined;
  /** Also those that have left the cache while a session holds them: a key never has two. */
  private readonly alive = new Map<string, ModuleData>();

  constructor(
    private readonly core: ModuleRuntime,
    private readonly level: number,
    private readonly limits = { max: CACHE_ENTRIES, ttl: CACHE_IDLE_MS },
  ) {}

  /** The caller must let go of what it gets. */
  hold(key: string): ModuleData {
    this.entries ??= new (lru().LRUCache)<string, ModuleData>({
      ...this.limits,
      ttlAutopurge: true,
      updateAgeOnGet: true,
      disposeAfter: (data) => data.letGo(),
    });
    let data = this.entries.get(key);
    if (!data) {
      data =
        this.alive.get(key)?.hold() ?? new ModuleData(this.core, this.level, () => this.alive.delete(key));
      this.alive.set(key, data);
      this.entries.set(key, data);
    }
    return data.hold();
  }

  clear(): void {
    this.entries?.clear();
  }
}
