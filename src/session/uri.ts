const NEEDS_CLEANING = /[%\0\x80-\uffff]|\/[/.]/;
const SLASH = 0x2f;
const RAW_BYTE = /[\x80-\xff]/g;
const SCHEME_AND_HOST = /^https?:\/\/[^/?#]*/i;

/** The path of a request target. A proxy-style target loses its scheme and host. */
export function pathOf(target: string): string {
  const mark = target.indexOf("?");
  const path = mark < 0 ? target : target.slice(0, mark);
  return path.charCodeAt(0) === SLASH ? path : path.replace(SCHEME_AND_HOST, "") || "/";
}

export function queryOf(target: string): string | undefined {
  const mark = target.indexOf("?");
  return mark < 0 ? undefined : target.slice(mark + 1);
}

export function isFullUrl(text: string): boolean {
  return SCHEME_AND_HOST.test(text);
}

/**
 * Decodes a path as it came off the wire, then normalizes it. Routing, hooks and files all see this one
 * form, so none can be fooled by a spelling that another reads differently. Returns nothing for a bad path.
 */
export function cleanUri(path: string): string | undefined {
  if (path.charCodeAt(0) !== SLASH) return undefined;
  if (!NEEDS_CLEANING.test(path)) return path;
  const decoded = decodePath(path.replace(RAW_BYTE, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  return decoded === undefined ? undefined : normalizeUri(decoded);
}

export function decodePath(path: string): string | undefined {
  try {
    return decodeURIComponent(path);
  } catch {
    return undefined;
  }
}

/** Resolves `.`, `..` and `//` in a decoded path. Returns nothing if it climbs above the root or has a NUL. */
export function normalizeUri(path: string): string | undefined {
  if (!path.startsWith("/") || path.includes("\0")) return undefined;
  const kept: string[] = [];
  let endsInFolder = false;
  for (const segment of path.split("/")) {
    endsInFolder = segment === "" || segment === "." || segment === "..";
    if (!endsInFolder) kept.push(segment);
    else if (segment === ".." && kept.pop() === undefined) return undefined;
  }
  return `/${kept.join("/")}${endsInFolder && kept.length > 0 ? "/" : ""}`;
}

/** Escapes a decoded path. */
export function escapePath(path: string): string {
  return encodeURI(path.toWellFormed()).replace(/[?#]/g, encodeURIComponent);
}

/** Escapes only what cannot stand in a URL at all, and leaves existing escapes alone. */
export function escapeStrays(url: string): string {
  return url.toWellFormed().replace(/[^!-~]+|[\\"<>]/g, encodeURIComponent);
}

/** Whether `uri` is `prefix` or lies under it, in whole segments. */
export function isUnder(uri: string, prefix: string): boolean {
  if (prefix === "/") return true;
  return uri.startsWith(prefix) && (uri.length === prefix.length || uri[prefix.length] === "/");
}

/** What follows the last segment's last dot, in lower case. */
export function suffixOf(uri: string): string {
  const dot = uri.lastIndexOf(".");
  return dot > uri.lastIndexOf("/") ? uri.slice(dot + 1).toLowerCase() : "";
}
