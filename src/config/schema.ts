// The shape of a configuration, with the defaults that depend on nothing else.
import { isIP } from "node:net";
import * as v from "valibot";
import { LSI_HOOK_PRIORITY_MAX } from "../api/constants.js";
import { bareHost, DEFAULT_HOST, isHost, LOG_LEVELS, MAX_QUEUE, MAX_THREADS, MAX_WORKERS } from "./bounds.js";
import { type Fault, keyPathOf } from "./config-error.js";
import {
  byName,
  duration,
  flag,
  integer,
  isObject,
  list,
  oneOf,
  section,
  size,
  text,
  value,
} from "./schema-parts.js";

const { optional } = v;

const name = text("a name");
const path = text("a path");
const port = integer(0, 65535);
const moduleName = text("a module's name");
const address = v.pipe(text("an IP address or a host name, with no port", isHost), v.transform(bareHost));

function isProxyRange(range: string): boolean {
  if (["loopback", "linklocal", "uniquelocal"].includes(range)) return true;
  const [, ip = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  const widest = isIP(ip) === 4 ? 32 : 128;
  return isIP(ip) > 0 && (bits === undefined || (Number(bits) >= 1 && Number(bits) <= widest));
}

const settingKeys = {
  enabled: optional(flag),
  params: optional(
    value('an object, or text with one "key value" a line', (input) =>
      typeof input === "string" || isObject(input) ? input : undefined,
    ),
  ),
};
const setting = section(settingKeys);
const settings = optional(byName(setting), {});

const moduleEntry = section({
  path: optional(path),
  ...settingKeys,
  priority: optional(byName(integer(-LSI_HOOK_PRIORITY_MAX, LSI_HOOK_PRIORITY_MAX)), {}),
});

const pem = v.pipe(
  v.unknown(),
  v.transform((input) => (input instanceof Uint8Array ? Buffer.from(input).toString() : input)),
  text("a file's path or PEM text"),
);

const listener = section({
  name: optional(name),
  host: optional(address),
  port: optional(port),
  path: optional(path),
  mode: optional(text('permissions in octal, as text such as "660"', (mode) => /^0?[0-7]{3}$/.test(mode))),
  vhosts: optional(list(name)),
  modules: settings,
  tls: optional(
    section({
      key: pem,
      cert: pem,
      sni: optional(list(section({ key: pem, cert: pem }))),
      ca: optional(pem),
      requestCert: optional(flag),
      rejectUnauthorized: optional(flag),
    }),
  ),
});

export interface ContextInput {
  uri: string;
  handler?: string;
  modules: Record<string, SettingInput>;
  contexts: ContextInput[];
}

const context: v.GenericSchema<unknown, ContextInput> = section({
  uri: text('a path such as "/api"'),
  handler: optional(moduleName),
  modules: settings,
  contexts: optional(list(v.lazy(() => context)), []),
});

const vhost = section({
  name: optional(name),
  hosts: optional(list(text("a host name")), ["*"]),
  docRoot: optional(path),
  followLinks: optional(flag, false),
  indexFiles: optional(list(text("a file's name, with no folder", (file) => !/[\\/]/.test(file))), [
    "index.html",
  ]),
  errorPages: optional(byName(text('a URI such as "/missing.html"', (uri) => uri.startsWith("/"))), {}),
  suffixes: optional(byName(moduleName), {}),
  modules: settings,
  contexts: optional(list(context), []),
});

const megabytes = optional(integer(1, 2 ** 20));

const pool = section({
  minThreads: optional(integer(0, MAX_THREADS)),
  maxThreads: optional(integer(1, MAX_THREADS)),
  idleTimeout: optional(duration(), "60s"),
  maxQueue: optional(integer(0, MAX_QUEUE), 1024),
  queueTimeout: optional(duration(), "30s"),
  runTimeout: optional(duration(), "60s"),
  maxRequests: optional(integer(0, 2 ** 31 - 1), 0),
  maxHeap: optional(size(1)),
  cancelTimeout: optional(duration()),
  exitTimeout: optional(duration(), "10s"),
  maxStuckThreads: optional(integer(0, 1024)),
  resourceLimits: optional(
    section({
      maxOldGenerationSizeMb: megabytes,
      maxYoungGenerationSizeMb: megabytes,
      codeRangeSizeMb: megabytes,
      stackSizeMb: megabytes,
    }),
  ),
});

const limits = section({
  maxReqBody: optional(size(), "1GiB"),
  maxBufferedBody: optional(size(), "16MiB"),
  maxJsonDepth: optional(integer(1, 2 ** 31 - 1), 1000),
  maxHeaderSize: optional(size(1024, 2 ** 20), "32KiB"),
  maxHeadersCount: optional(integer(16, 100_000), 1000),
  maxConnections: optional(integer(1, 2 ** 31 - 1), 50_000),
  respSpool: optional(size(), "16MiB"),
  totalBuffered: optional(size(2 ** 20), "512MiB"),
  totalSpool: optional(size(), "4GiB"),
  clientTimeout: optional(duration(), "30s"),
  minDataRate: optional(size(), 240),
  keepAliveTimeout: optional(duration(), "65s"),
  shutdownTimeout: optional(duration(0), "30s"),
  loopTimeout: optional(duration(0), "30s"),
  maxLogBuffer: optional(size(), "16MiB"),
});

const moduleFiles = list(path);
const namedModules = byName(moduleEntry);

const config = section({
  workers: optional(integer(1, MAX_WORKERS), 1),
  modulesDir: optional(path, "modules"),
  modules: optional(
    v.lazy((input) => (Array.isArray(input) ? moduleFiles : namedModules)),
    {},
  ),
  listeners: optional(list(listener), [{}]),
  vhosts: optional(list(vhost)),
  pools: v.pipe(
    optional(v.unknown(), {}),
    v.transform((pools) => (isObject(pools) ? { default: {}, ...pools } : pools)),
    byName(pool),
  ),
  limits: optional(limits, {}),
  trustProxy: optional(
    list(text('an IP address, a range such as "10.0.0.0/8", or "loopback"', isProxyRange)),
    [],
  ),
  log: optional(
    section({
      level: optional(oneOf(LOG_LEVELS), "info"),
      access: optional(flag, false),
      file: optional(path),
    }),
    {},
  ),
  sharedMemory: optional(oneOf(["process", "server"] as const), "process"),
  stores: optional(byName(section({ url: text("a URL") })), {}),
  admin: optional(
    section({
      host: optional(address, DEFAULT_HOST),
      port,
      token: optional(
        text("a token of visible ASCII characters, with no space", (it) => /^[!-~]+$/.test(it)),
      ),
      hosts: optional(list(address), []),
    }),
  ),
});

export type ConfigInput = v.InferOutput<typeof config>;
export type SettingInput = v.InferOutput<typeof setting>;
export type ListenerInput = v.InferOutput<typeof listener>;
export type VhostInput = v.InferOutput<typeof vhost>;
export type PoolInput = v.InferOutput<typeof pool>;

export function checkShape(input: unknown, fault: Fault): ConfigInput {
  const { success, output, issues } = v.safeParse(config, input);
  if (success) return output;
  // A misspelt key also shows as a missing one, and the misspelling is the cause.
  const issue = issues.find(({ expected }) => expected === "never") ?? issues[0];
  const keys = (issue.path ?? []).map(({ key }) => key as string | number);
  throw fault(keys.reduce<string>(keyPathOf, ""), issue.message);
}

export function defaultVhost(): VhostInput {
  return v.parse(vhost, { name: "default" });
}
