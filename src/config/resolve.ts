import { availableParallelism } from "node:os";
import { dirname, resolve } from "node:path";
import { configError, type Fault, keyPathOf } from "./config-error.js";
import { resolveListeners } from "./listeners.js";
import { ModuleTable } from "./module-table.js";
import type { ResolvedConfig, ResolvedPool } from "./resolved.js";
import { checkShape, defaultVhost, type PoolInput } from "./schema.js";
import type { Config } from "./types.js";
import { resolveVhosts } from "./vhosts.js";

const DEFAULT_MAX_THREADS = 32;

/**
 * Checks a configuration and fills in its defaults. Paths are relative to `origin.root`, or else to the
 * folder of `origin.file`, or else to the working folder.
 */
export function resolveConfig(input: Config, origin: { file?: string; root?: string } = {}): ResolvedConfig {
  const file = origin.file && resolve(origin.file);
  const root = resolve(origin.root ?? (file ? dirname(file) : "."));
  const fault: Fault = (keyPath, problem) => configError(file, keyPath, problem);

  const given = checkShape(input, fault);
  const modules = new ModuleTable(given, root, fault);
  const vhosts = resolveVhosts(given.vhosts ?? [defaultVhost()], modules, root, fault);
  const pools = Object.entries(given.pools).map(([name, pool]) => [
    name,
    resolvePool(pool, keyPathOf("pools", name), fault),
  ]);
  for (const [name, { url }] of Object.entries(given.stores))
    checkStoreUrl(url, `${keyPathOf("stores", name)}.url`, fault);
  return {
    ...(file && { file }),
    root,
    workers: given.workers,
    sharedMemory: given.sharedMemory,
    modules: modules.entries,
    autoRoutes: given.vhosts === undefined,
    autoNames: modules.autoNames,
    listeners: resolveListeners(given.listeners, vhosts, modules, root, fault),
    vhosts,
    pools: Object.fromEntries(pools),
    limits: given.limits,
    trustProxy: given.trustProxy,
    log: { ...given.log, ...(given.log.file && { file: resolve(root, given.log.file) }) },
    stores: given.stores,
    ...(given.admin && { admin: given.admin }),
    race: false,
  };
}

function resolvePool(pool: PoolInput, keyPath: string, fault: Fault): ResolvedPool {
  const maxThreads = pool.maxThreads ?? Math.max(DEFAULT_MAX_THREADS, pool.minThreads ?? 0);
  const minThreads = pool.minThreads ?? Math.min(Math.max(availableParallelism(), 2), 8, maxThreads);
  if (minThreads > maxThreads)
    throw fault(`${keyPath}.minThreads`, `${minThreads} is more than maxThreads, ${maxThreads}`);
  return { ...pool, minThreads, maxThreads };
}

// The message leaves the URL out, because it can hold a password.
function checkStoreUrl(url: string, keyPath: string, fault: Fault): void {
  if (URL.canParse(url) && /^rediss?:\/\//.test(url)) return;
  throw fault(keyPath, "expected a redis:// or rediss:// URL");
}
