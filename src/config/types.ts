import type { LogLevel } from "./resolved.js";

/** Milliseconds, or text such as `"30s"`. */
type Duration = number | string;
/** Bytes, or text such as `"16MiB"`. */
type Size = number | string;
type ParamValue = string | number | boolean;

interface ModuleSettingConfig {
  /** Whether the module's hooks run here. Left out, the level above decides. */
  enabled?: boolean;
  /** For the module's `parse_config`. A list repeats its key. Text has one `key value` a line. */
  params?: Record<string, ParamValue | readonly ParamValue[]> | string;
}

interface ModuleConfig extends ModuleSettingConfig {
  /** Default: the file in `modulesDir` that has the module's name. */
  path?: string;
  /** Overrides the priorities of the module's hooks, by hook point: `{ HTTP_AUTH: 5 }`. */
  priority?: Record<string, number>;
}

/** Each is a file's path or PEM text. */
interface KeyPairConfig {
  key: string | Uint8Array;
  cert: string | Uint8Array;
}

interface TlsConfig extends KeyPairConfig {
  /** More certificates. A client gets the one that covers the name it asks for, or else `cert`. */
  sni?: readonly KeyPairConfig[];
  /** The authorities that sign client certificates, as a file's path or PEM text. */
  ca?: string | Uint8Array;
  /** Whether clients are asked for a certificate. Default: if `ca` is set. */
  requestCert?: boolean;
  /** Whether a client without a valid certificate is refused. Default: true. */
  rejectUnauthorized?: boolean;
}

interface ListenerConfig {
  name?: string;
  host?: string;
  /** 0 takes any free port. */
  port?: number | string;
  /** A unix socket, in place of `host` and `port`. */
  path?: string;
  /** The socket file's permissions, such as `"660"`. */
  mode?: string;
  /** The names of the virtual hosts served here. Default: all. */
  vhosts?: readonly string[];
  modules?: Record<string, ModuleSettingConfig>;
  tls?: TlsConfig;
}

interface ContextConfig {
  uri: string;
  /** A module's name. */
  handler?: string;
  modules?: Record<string, ModuleSettingConfig>;
  contexts?: readonly ContextConfig[];
}

interface VhostConfig {
  name?: string;
  /** Host names, `*.example.com` or `*`. */
  hosts?: readonly string[];
  docRoot?: string;
  indexFiles?: readonly string[];
  /** Serves what a symbolic link under `docRoot` leads to, wherever that is. */
  followLinks?: boolean;
  /** From a status to the URI of a file under `docRoot`. */
  errorPages?: Record<number, string>;
  /** From a file suffix to the name of the module that handles it. */
  suffixes?: Record<string, string>;
  modules?: Record<string, ModuleSettingConfig>;
  contexts?: readonly ContextConfig[];
}

interface PoolConfig {
  minThreads?: number;
  maxThreads?: number;
  idleTimeout?: Duration;
  maxQueue?: number;
  queueTimeout?: Duration;
  runTimeout?: Duration;
  /** A thread is replaced after this many requests. 0 for never. */
  maxRequests?: number;
  /** A thread is replaced once its heap is larger than this. No limit by default. */
  maxHeap?: Size;
  /** A handler that runs on this long after its client has left is treated as late. By default only `runTimeout` applies. */
  cancelTimeout?: Duration;
  /** How long a thread that is ending waits for its streams, and then for pending work. Defaults to 10 seconds. */
  exitTimeout?: Duration;
  /** How many terminated threads that are stuck in native calls get a replacement. Defaults to `maxThreads`. */
  maxStuckThreads?: number;
  /** As for `new Worker()`. */
  resourceLimits?: {
    maxOldGenerationSizeMb?: number;
    maxYoungGenerationSizeMb?: number;
    codeRangeSizeMb?: number;
    stackSizeMb?: number;
  };
}

/** A server's configuration. docs/configuration.md explains each key and gives its default. */
export interface Config {
  /** Worker processes. */
  workers?: number;
  /** With `"server"`, all worker processes share one set of buffers, pools, tables and locks, which outlives a reload. */
  sharedMemory?: "process" | "server";
  modulesDir?: string;
  /** Modules by name, or a list of module files. */
  modules?: Record<string, ModuleConfig> | readonly string[];
  listeners?: readonly ListenerConfig[];
  vhosts?: readonly VhostConfig[];
  pools?: Record<string, PoolConfig>;
  limits?: {
    maxReqBody?: Size;
    maxBufferedBody?: Size;
    /** How deep `read_req_json` lets arrays and objects nest. */
    maxJsonDepth?: number;
    maxHeaderSize?: Size;
    /** Header lines in one request. */
    maxHeadersCount?: number;
    /** Open connections to one worker. */
    maxConnections?: number;
    respSpool?: Size;
    /** Request and response bodies in the memory of one worker. */
    totalBuffered?: Size;
    totalSpool?: Size;
    clientTimeout?: Duration;
    /** Bytes a second. */
    minDataRate?: Size;
    keepAliveTimeout?: Duration;
    shutdownTimeout?: Duration;
    /** `heddle serve` replaces a worker whose event loop is blocked for this long. 0 turns that off. */
    loopTimeout?: Duration;
    /** Log lines that may wait for a slow reader. Further lines are dropped and counted. */
    maxLogBuffer?: Size;
  };
  /** Addresses and ranges whose `X-Forwarded-*` headers count. */
  trustProxy?: readonly string[];
  log?: { level?: LogLevel; access?: boolean; file?: string };
  stores?: Record<string, { url: string }>;
  /** Opens the listener for the console, metrics and health check. */
  admin?: {
    host?: string;
    port: number | string;
    /** One is made and logged if there is none. */
    token?: string | undefined;
    /** Further names by which the listener is reached. */
    hosts?: readonly string[];
  };
}

/**
 * Types a configuration. `heddle.config.ts` exports the result as its default.
 *
 * @example
 * export default defineConfig({
 *   listeners: [{ port: 8080 }],
 *   vhosts: [{ contexts: [{ uri: "/sum", handler: "mtsha256" }] }],
 * });
 */
export function defineConfig(config: Config): Config {
  return config;
}
