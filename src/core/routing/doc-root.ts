import { realpathSync, type Stats } from "node:fs";
import { join, sep } from "node:path";
import { statOrNothing } from "../../session/base-session.js";
import type { Scope } from "./scope.js";

export interface FoundFile {
  /** With every link resolved. */
  path: string;
  /** The URI that names the file itself: for a folder, that of its index file. */
  uri: string;
  stats: Stats;
}

const HIDDEN = /\/\.(?!well-known(?:\/|$))/;

/** The file or folder that a cleaned URI names, unless it is hidden or a link leads out of the root. */
export function findUnderRoot({ docRoot }: Scope, uri: string): FoundFile | undefined {
  if (docRoot === undefined || HIDDEN.test(uri) || (sep === "\\" && uri.includes(sep))) return undefined;
  const stats = statOrNothing(join(docRoot, uri));
  if (!stats?.isFile() && !stats?.isDirectory()) return undefined;
  try {
    // The root is resolved each time, as it may be a link that a deployment moves.
    const root = join(realpathSync.native(docRoot), sep);
    const path = realpathSync.native(join(docRoot, uri));
    const inside = (path + sep).startsWith(root);
    return inside && !HIDDEN.test(path.slice(root.length - 1).replaceAll(sep, "/"))
      ? { path, uri, stats }
      : undefined;
  } catch {
    return undefined;
  }
}

/** The same, but a folder's URI that ends in a slash gives its index file or nothing. */
export function findDocument(scope: Scope, uri: string): FoundFile | undefined {
  if (!uri.endsWith("/")) return findUnderRoot(scope, uri);
  for (const name of scope.vhost?.indexFiles ?? []) {
    const index = findUnderRoot(scope, uri + name);
    if (index?.stats.isFile()) return index;
  }
  return undefined;
}
