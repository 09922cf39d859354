import type { Log } from "../api/log.js";
import type { ResolvedConfig } from "../config/resolved.js";
import type { ServerDescription } from "../core/inspect.js";
import { servedBy } from "./route-text.js";

export function announceModules(log: Log, { modules }: ServerDescription): void {
  for (const { name, about } of modules) log.notice("Starting module %s%s", name, about ? `: ${about}` : "");
}

/** Logs the start-up lines: each listener's URL, and the URL of each route behind it. */
export function announce(
  log: Log,
  config: ResolvedConfig,
  urls: string[],
  { routes }: ServerDescription,
): void {
  for (const [index, listener] of config.listeners.entries()) {
    log.notice("Listening on %s", urls[index]);
    for (const route of routes) {
      const vhost = config.vhosts.find(({ name }) => name === route.vhost);
      if (!vhost || !listener.vhosts.includes(vhost.name) || !(route.handler || route.docRoot)) continue;
      const path = route.match.startsWith("/") ? encodeURI(route.match) : `/${route.match}`;
      const hosts = vhost.hosts.includes("*") ? "" : ` for ${vhost.hosts.join(", ")}`;
      log.notice(
        "  %s",
        `${urls[index].replace(/\/$/, "")}${listener.path ? ":" : ""}${path}${hosts} is served by ${servedBy(route)}`,
      );
    }
  }
}
