import { hostName, type RequestHead } from "../../session/request-head.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { ModuleData } from "../modules/module-data.js";
import { findDocument } from "./doc-root.js";
import type { Scope } from "./scope.js";

export class VirtualHost {
  readonly contexts: Scope[] = [];
  /** The context "/" if there is one, or else the virtual host's own scope. */
  private outermost: Scope;
  private readonly byUri = new Map<string, Scope>();
  private longestUri = 0;

  constructor(
    readonly scope: Scope,
    readonly hosts: readonly string[],
    readonly data: ModuleData,
    readonly suffixHandlers = new Map<string, LoadedModule>(),
  ) {
    this.outermost = scope;
  }

  addContext(context: Scope): void {
    const uri = context.contextUri as string;
    this.contexts.push(context);
    if (uri === "/") {
      this.outermost = context;
    } else {
      this.byUri.set(uri, context);
      this.longestUri = Math.max(this.longestUri, uri.length);
    }
  }

  /** The innermost context that a URI lies in. Its cost does not grow with the number of contexts. */
  scopeOf(uri: string): Scope {
    const { longestUri } = this;
    if (longestUri === 0) return this.outermost;
    let end = uri.length <= longestUri ? uri.length : uri.lastIndexOf("/", longestUri);
    for (; end > 0; end = uri.lastIndexOf("/", end - 1)) {
      const context = this.byUri.get(uri.slice(0, end));
      if (context) return context;
    }
    return this.outermost;
  }

  /** The same, but a folder's URI that no module handles lies where its index file does: under that file's guards. */
  scopeOfDocument(uri: string): Scope {
    const scope = this.scopeOf(uri);
    if (scope.handlerModule || !uri.endsWith("/")) return scope;
    if (!scope.vhost?.indexFiles.some((name) => this.byUri.has(uri + name))) return scope;
    return this.scopeOf(findDocument(scope, uri)?.uri ?? uri);
  }
}

/** Finds a request's virtual host: by its exact name, else the longest `*.suffix`, else `*`. */
export class HostMatcher {
  private readonly exact = new Map<string, VirtualHost>();
  /** Without the star, as ".example.com". */
  private readonly wildcards = new Map<string, VirtualHost>();
  private longestWildcard = 0;
  private readonly fallback: VirtualHost | undefined;

  constructor(vhosts: readonly VirtualHost[]) {
    for (const vhost of vhosts) {
      for (const host of vhost.hosts) {
        const [table, key] = host.startsWith("*") ? [this.wildcards, host.slice(1)] : [this.exact, host];
        if (host === "*") this.fallback ??= vhost;
        else if (!table.has(key)) table.set(key, vhost);
      }
    }
    for (const suffix of this.wildcards.keys())
      this.longestWildcard = Math.max(this.longestWildcard, suffix.length);
  }

  find(request: RequestHead): VirtualHost | undefined {
    if (this.exact.size === 0 && this.wildcards.size === 0) return this.fallback;
    const name = hostName(request.header("host"));
    let found = this.exact.get(name);
    let dot = name.indexOf(".", name.length - this.longestWildcard);
    for (; !found && dot >= 0; dot = name.indexOf(".", dot + 1)) found = this.wildcards.get(name.slice(dot));
    return found ?? this.fallback;
  }
}
