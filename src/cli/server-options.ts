// From a command line to a configuration.
import { basename, dirname, join, resolve } from "node:path";
import { bareHost, DEFAULT_HOST } from "../config/bounds.js";
import { findConfigFile, loadConfigFile } from "../config/load.js";
import { moduleNameOf } from "../config/module-table.js";
import { resolveConfig } from "../config/resolve.js";
import type { LogLevel, ResolvedConfig } from "../config/resolved.js";
import { isObject } from "../config/schema-parts.js";
import type { Config } from "../config/types.js";
import type { FailedSources } from "../loader/load-error.js";
import { realPath } from "./deployment.js";
import { type EnvChanges, type EnvOptions, envChanges } from "./environment.js";
import { CommandError, EXIT_USAGE } from "./exit-codes.js";

export interface ServerOptions extends EnvOptions {
  files: string[];
  config?: string;
  host?: string;
  port?: number;
  threads?: number;
  workers?: number;
  logLevel?: LogLevel;
  adminPort?: number;
  race?: boolean;
  exclude?: string[];
  suppressions?: string;
}

export interface LoadedConfig {
  config: ResolvedConfig;
  /** The configuration file and what it imports. */
  sources: string[];
  /** The variables that it set as it ran. */
  env: EnvChanges;
}

/** The configuration as the controller keeps it for a generation of workers. */
export async function configWithEnv(options: ServerOptions): Promise<LoadedConfig> {
  const before = { ...process.env };
  const loaded = await configFrom(options);
  // A worker that replaces another runs the same release, wherever a link leads by then.
  for (const module of loaded.config.modules)
    module.path = join(realPath(dirname(module.path)) ?? dirname(module.path), basename(module.path));
  return { ...loaded, env: envChanges(before) };
}

/** Reads the configuration afresh, and lays the command line's options over it. */
export async function configFrom(options: ServerOptions): Promise<Omit<LoadedConfig, "env">> {
  const files = options.files.map((file) => resolve(file));
  const misplaced = files.find((file) => /^heddle\.config\.|\.json$/i.test(basename(file)));
  if (misplaced) throw new CommandError(`${misplaced} is not a module. Put --config before it.`, EXIT_USAGE);

  const file = options.config ?? (files.length === 0 ? findConfigFile(process.cwd()) : undefined);
  if (file === undefined) {
    if (files.length > 0)
      return { config: withOptions(resolveConfig({ modules: files }), options), sources: [] };
    const problem = `There is no heddle.config.ts, .js, .mjs or .json in ${process.cwd()}.`;
    throw new CommandError(`${problem} Name a module file, or write one with: heddle new NAME`, EXIT_USAGE);
  }
  const { input, sources } = await loadConfigFile(file);
  try {
    return { config: withOptions(resolveConfig(withFiles(input, files), { file }), options), sources };
  } catch (error) {
    (error as FailedSources).sources = sources;
    throw error;
  }
}

/** Adds module files to a configuration that is not checked yet. A file replaces the path of the module that has its name. */
function withFiles(input: Config, files: string[]): Config {
  if (files.length === 0 || !isObject(input)) return input;
  const given = input.modules ?? [];
  if (Array.isArray(given)) return { ...input, modules: [...given, ...files] };
  if (!isObject(given)) return input;
  const modules = { ...given } as Record<string, object>;
  const names = files.map(moduleNameOf);
  for (const [index, name] of names.entries()) {
    const first = files[names.indexOf(name)];
    if (first !== files[index])
      throw new CommandError(`${first} and ${files[index]} would both be the module "${name}".`, EXIT_USAGE);
    modules[name] = { ...modules[name], path: files[index] };
  }
  return { ...input, modules };
}

function withOptions(config: ResolvedConfig, options: ServerOptions): ResolvedConfig {
  const { host, port, threads, workers, logLevel, adminPort, race = false } = options;
  if (host !== undefined) config.listeners[0].host = bareHost(host);
  if (port !== undefined) config.listeners[0].port = port;
  if (host !== undefined || port !== undefined)
    Object.assign(config.listeners[0], { path: undefined, mode: undefined });
  if (threads !== undefined)
    Object.assign(config.pools.default, { minThreads: threads, maxThreads: threads });
  if (workers !== undefined) config.workers = workers;
  if (logLevel !== undefined) config.log.level = logLevel;
  if (adminPort !== undefined)
    config.admin = { host: DEFAULT_HOST, hosts: [], ...config.admin, port: adminPort };
  config.race = race;
  if (race)
    config.raceOptions = {
      exclude: options.exclude,
      suppressions: options.suppressions && resolve(options.suppressions),
    };
  return config;
}
