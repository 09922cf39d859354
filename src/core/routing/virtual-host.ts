import { hostName, type RequestHead } from "../../session/request-head.js";
import { isUnder } from "../../session/uri.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { ModuleData } from "../modules/module-data.js";
import type { Scope } from "./scope.js";

export class VirtualHost {
  /** The longest URI first, so that the first match is the innermost. */
  readonly contexts: Scope[] = [];
  readonly suffixHandlers = new Map<string, LoadedModule>();

  constructor(
    readonly scope: Scope,
    readonly hosts: readonly string[],
    readonly data: ModuleData,
  ) {}

  scopeOf(uri: string): Scope {
    for (const context of this.contexts) if (isUnder(uri, context.contextUri as string)) return context;
    return this.scope;
  }
}

/** Finds a request's virtual host: by its exact name, else the longest `*.suffix`, else `*`. */
export class HostMatcher {
  private readonly exact = new Map<string, VirtualHost>();
  private readonly wildcards: [suffix: string, vhost: VirtualHost][] = [];
  private readonly fallback: VirtualHost | undefined;

  constructor(vhosts: readonly VirtualHost[]) {
    for (const vhost of vhosts) {
      for (const host of vhost.hosts) {
        if (host === "*") this.fallback ??= vhost;
        else if (host.startsWith("*")) this.wildcards.push([host.slice(1), vhost]);
        else if (!this.exact.has(host)) this.exact.set(host, vhost);
      }
    }
    this.wildcards.sort(([a], [b]) => b.length - a.length);
  }

  find(request: RequestHead): VirtualHost | undefined {
    if (this.exact.size === 0 && this.wildcards.length === 0) return this.fallback;
    const name = hostName(request.header("host"));
    return (
      this.exact.get(name) ?? this.wildcards.find(([suffix]) => name.endsWith(suffix))?.[1] ?? this.fallback
    );
  }
}
