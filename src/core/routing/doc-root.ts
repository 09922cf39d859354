import { realpathSync, type Stats } from "node:fs";
import { join, sep } from "node:path";
import { statOrNothing } from "../../session/base-session.js";
import type { Scope } from "./scope.js";

export interface FoundFile {
  /** With every link resolved, unless the virtual host follows all links. */
  path: string;
  /** The URI that names the file itself: for a folder, that of its index file. */
  uri: string;
  stats: Stats;
}

const HIDDEN = /\/\.(?!well-known(?:\/|$))/;

/** Hidden folders that a link may lead through: those of a Kubernetes volume, and of pnpm's packages. */
const LINKED_THROUGH = /\/\.\.(?:data|\d{4}_[\d_.]+)(?=\/)|(?<=\/node_modules)\/\.pnpm(?=\/)/g;

/** The file or folder that a cleaned URI names, unless it is hidden or a link leads where it may not. */
export function findUnderRoot({ docRoot, vhost }: Scope, uri: string): FoundFile | undefined {
  if (docRoot === undefined || HIDDEN.test(uri) || (sep === "\\" && uri.includes(sep))) return undefined;
  const stats = statOrNothing(join(docRoot, uri));
  if (!stats?.isFile() && !stats?.isDirectory()) return undefined;
  if (vhost?.followLinks) return { path: join(docRoot, uri), uri, stats };
  // A deployment may move a link, and remove what it led to, in the middle of the first try.
  const path = resolveInside(docRoot, uri) ?? resolveInside(docRoot, uri);
  return path === undefined ? undefined : { path, uri, stats };
}

function resolveInside(docRoot: string, uri: string): string | undefined {
  try {
    // The root is resolved each time, as it may be a link that a deployment moves.
    const root = join(realpathSync.native(docRoot), sep);
    const path = realpathSync.native(join(root, uri));
    const inner = path.slice(root.length - 1).replaceAll(sep, "/");
    return (path + sep).startsWith(root) && !HIDDEN.test(inner.replace(LINKED_THROUGH, ""))
      ? path
      : undefined;
  } catch {
    return undefined;
  }
}

/** The same, but a folder's URI that ends in a slash names its index file or nothing. */
export function findDocument(scope: Scope, uri: string): FoundFile | undefined {
  if (!uri.endsWith("/")) return findUnderRoot(scope, uri);
  for (const name of scope.vhost?.indexFiles ?? []) {
    const index = findUnderRoot(scope, uri + name);
    if (index?.stats.isFile()) return index;
  }
  return undefined;
}
