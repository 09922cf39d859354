// The configuration as the engine sees it: checked, with defaults filled in, paths absolute, times in
// milliseconds and sizes in bytes. It is plain JSON data, so it can go to worker processes and threads.
import type { ResourceLimits } from "node:worker_threads";

export interface ModuleParam {
  key: string;
  val: string;
}

/** What one level says of one module. */
export interface ModuleSetting {
  /** Left out, the level above decides. */
  enabled?: boolean;
  params: ModuleParam[];
  /** Where this stands in the configuration, for messages: `vhosts[0].modules.auth`. */
  keyPath: string;
}

export type ModuleSettings = Record<string, ModuleSetting>;

export interface ModuleEntry extends ModuleSetting {
  name: string;
  path: string;
  /** By hook point name, such as `HTTP_AUTH`. */
  priority: Record<string, number>;
}

/** PEM text. */
export interface KeyPair {
  key: string;
  cert: string;
}

export interface ResolvedTls extends KeyPair {
  sni?: KeyPair[];
  /** Set if clients are asked for a certificate. */
  clients?: { ca: string; required: boolean };
}

export interface ResolvedListener {
  name: string;
  host: string;
  port: number;
  /** A unix socket. With it, `host` and `port` mean nothing. */
  path?: string;
  mode?: number;
  /** The names of the virtual hosts served here. */
  vhosts: string[];
  modules: ModuleSettings;
  tls?: ResolvedTls;
}

export interface ResolvedContext {
  /** Cleaned, and without a trailing slash unless it is `/`. */
  uri: string;
  /** A module's name. Left out, the enclosing context's handler serves, or else static files. */
  handler?: string;
  modules: ModuleSettings;
  keyPath: string;
}

export interface ResolvedVhost {
  name: string;
  /** In lower case: a name, `*.example.com` or `*`. */
  hosts: string[];
  docRoot?: string;
  indexFiles: string[];
  followLinks: boolean;
  /** From a status to the URI of a file under `docRoot`. */
  errorPages: Record<string, string>;
  /** From a suffix, in lower case and without its dot, to a module's name. */
  suffixes: Record<string, string>;
  modules: ModuleSettings;
  /** A flat list: a context lies inside those whose URI is a prefix of its own, in whole segments. */
  contexts: ResolvedContext[];
  keyPath: string;
}

export interface ResolvedPool {
  minThreads: number;
  maxThreads: number;
  idleTimeout: number;
  maxQueue: number;
  queueTimeout: number;
  runTimeout: number;
  /** 0 for no limit. */
  maxRequests: number;
  maxHeap?: number;
  cancelTimeout?: number;
  exitTimeout: number;
  maxStuckThreads?: number;
  resourceLimits?: ResourceLimits;
}

export interface Limits {
  maxReqBody: number;
  maxBufferedBody: number;
  maxJsonDepth: number;
  maxHeaderSize: number;
  maxHeadersCount: number;
  maxConnections: number;
  respSpool: number;
  totalBuffered: number;
  totalSpool: number;
  clientTimeout: number;
  minDataRate: number;
  keepAliveTimeout: number;
  shutdownTimeout: number;
  loopTimeout: number;
  maxLogBuffer: number;
}

export type LogLevel = "silent" | "error" | "warn" | "notice" | "info" | "debug";

export interface ResolvedConfig {
  /** The configuration file, if there is one. */
  file?: string;
  root: string;
  workers: number;
  sharedMemory: "process" | "server";
  /** With `sharedMemory: "server"` under `heddle serve`: this process's descriptor of the server's memory. */
  memoryFile?: number;
  /** In the order of registration. */
  modules: ModuleEntry[];
  /**
   * No `vhosts` were given, so routes follow from the modules once they are loaded: a lone handler
   * serves every URI, and several serve `/<name>` each.
   */
  autoRoutes: boolean;
  /** The modules were named by their files, so a module's own `name` replaces its entry's. */
  autoNames: boolean;
  /** Never empty. */
  listeners: ResolvedListener[];
  /** Never empty. */
  vhosts: ResolvedVhost[];
  /** Always has `default`. */
  pools: Record<string, ResolvedPool>;
  limits: Limits;
  trustProxy: string[];
  log: { level: LogLevel; access: boolean; file?: string };
  stores: Record<string, { url: string }>;
  admin?: { host: string; port: number; token?: string; hosts: string[] };
  /** Whether the race detector is on. */
  race: boolean;
  /** Packages that it leaves out, and the path of a suppressions file. */
  raceOptions?: { exclude?: readonly string[]; suppressions?: string };
}
