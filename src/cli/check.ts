import { isIPv6 } from "node:net";
import { relative } from "node:path";
import type { ResolvedConfig, ResolvedPool } from "../config/resolved.js";
import { inspectServer, type ServerDescription } from "../core/inspect.js";
import { ServerLog } from "../core/server-log.js";
import { Pools } from "../mt/loop/pools.js";
import { createMemoryFile } from "../shm/memory-file.js";
import { servedBy } from "./route-text.js";
import { configFrom, type ServerOptions } from "./server-options.js";

/** `heddle check`: loads everything but starts no module, and prints what a server would do. */
export async function check(options: ServerOptions): Promise<void> {
  const { config } = await configFrom(options);
  if (config.sharedMemory === "server") config.memoryFile = createMemoryFile();
  const server = await inspectServer(config, new ServerLog({ level: "warn", access: false }));
  const description = server.describe();
  const warnings = server.findWarnings();
  await Pools.check(server.core).finally(() => server.close());
  console.log(describe(config, description));
  for (const warning of warnings) console.log(`Warning: ${warning}\n`);
  console.log(config.file ? `${shown(config.file)} and its modules are valid.` : "The modules are valid.");
}

function describe(config: ResolvedConfig, { modules, routes, pools, hooks }: ServerDescription): string {
  const sections = {
    Listeners: [
      ...config.listeners.map((listener) => [
        listener.name,
        urlOf(listener),
        `serves ${listener.vhosts.map((vhost) => `${vhost} (${hostsOf(config, vhost)})`).join(", ")}`,
      ]),
      ...(config.admin
        ? [["admin", urlOf(config.admin), "serves the console, metrics and health check"]]
        : []),
    ],
    Modules: modules.map(({ name, path, enabled, about }) => [
      enabled ? name : `${name} (off)`,
      shown(path),
      about ?? "",
    ]),
    Routes: routes.map((route) => [route.vhost, route.match, servedBy(route)]),
    Pools: Object.entries(pools).map(([name, pool]) => [name, ...poolCells(pool)]),
    "Hooks, in running order": hooks.map(({ point, order }) => [
      point,
      order
        .map(
          ({ module, priority, enabled }) => `${module} (${priority}${enabled ? "" : ", after enable_hook"})`,
        )
        .join(", "),
    ]),
  };
  return Object.entries(sections)
    .map(([title, rows]) => `${title}\n${table(rows)}\n`)
    .join("\n");
}

function urlOf({
  host,
  port,
  path,
  tls,
}: {
  host: string;
  port: number;
  path?: string;
  tls?: object;
}): string {
  const place = path ? `unix:${path}` : `${isIPv6(host) ? `[${host}]` : host}:${port}`;
  return `${tls ? "https" : "http"}://${place}`;
}

function hostsOf(config: ResolvedConfig, vhost: string): string {
  return config.vhosts.flatMap(({ name, hosts }) => (name === vhost ? hosts : [])).join(" ");
}

function poolCells({ minThreads, maxThreads, maxQueue, queueTimeout, runTimeout }: ResolvedPool): string[] {
  return [
    `${minThreads === maxThreads ? "" : `${minThreads} to `}${maxThreads} ${maxThreads === 1 ? "thread" : "threads"}`,
    `maxQueue ${maxQueue}`,
    `queueTimeout ${queueTimeout / 1000}s`,
    `runTimeout ${runTimeout / 1000}s`,
  ];
}

function shown(path: string): string {
  const near = relative(process.cwd(), path);
  return near.startsWith("..") ? path : near;
}

function table(rows: string[][]): string {
  if (rows.length === 0) return "  none";
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows
    .map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column])).join("  ")}`.trimEnd())
    .join("\n");
}
