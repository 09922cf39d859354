// Contexts and hooks see a URI that is decoded and cleaned, and an app wants the one that the client sent.
// It gets that one unless it could read it as a path that the guards did not see.
import type { RequestChannel } from "../../session/request-channel.js";
import type { Place } from "../../session/request-head.js";
import { cleanUri, decodePath, escapePath, isUnder, pathOf } from "../../session/uri.js";

/** URL parsers take the first for a slash and the second for the path's end. */
const MISREAD = /[\\#\x80-\xff]/;
const MISREAD_IN_PATH = /[\\#\x80-\xff]/g;
const DOT_SEGMENT = /(?:\/|%2f)(?:\.|%2e){1,2}(?:\/|%2f|$)/i;
const DEEPEST_MOUNT = 32;

export const escapeByte = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`;

/** The path and query for an app. */
export function targetFor({ request, place }: RequestChannel): string {
  const { target, uri, query } = request;
  if (target === uri && query === undefined && !MISREAD.test(target)) return target;
  const path = pathFor(pathOf(target), uri, place.contextUri ?? "/");
  return query === undefined ? path : `${path}?${query.replaceAll("#", "%23")}`;
}

function pathFor(sent: string, uri: string, contextUri: string): string {
  if (sent === uri && !MISREAD.test(sent)) return sent;
  const path = DOT_SEGMENT.test(sent) ? undefined : partThatMeans(uri, sent);
  if (path === undefined) return escapePath(uri);
  // A second leading slash would make a host of the first segment.
  const segments = path.replace(MISREAD_IN_PATH, escapeByte).replace(/^\/+/, "").split("/");
  // An open context within a guarded one must be the app's reading too: "/a/open%2Fx" is no "/a/:id".
  const own = contextUri === "/" ? [] : contextUri.slice(1).split("/");
  for (const [index, name] of own.entries()) {
    if (decodePath(segments[index] ?? "") !== name) return escapePath(uri);
    segments[index] = escapePath(name);
  }
  return `/${segments.join("/")}`;
}

/** All of `sent`, or what follows a mount's prefix. Nothing if a hook has rewritten the URI. */
function partThatMeans(uri: string, sent: string): string | undefined {
  for (let at = 0, depth = 0; at >= 0 && depth < DEEPEST_MOUNT; at = sent.indexOf("/", at + 1), depth++) {
    const part = sent.slice(at);
    if (cleanUri(part) === uri) return part;
  }
  return undefined;
}

const innerContexts = new WeakMap<Place, string[]>();

/**
 * The context that a router would take the URI to be under, if that is not the one it came by. Express and
 * Koa ignore case, and some routers end a path at a semicolon.
 */
export function evadedContext({ request, place, places }: RequestChannel): string | undefined {
  let inner = innerContexts.get(place);
  if (!inner) {
    const own = place.contextUri ?? "/";
    inner = places.flatMap(({ vhostName, contextUri }) =>
      vhostName === place.vhostName && contextUri && contextUri.length > own.length ? contextUri : [],
    );
    innerContexts.set(place, inner);
  }
  if (inner.length === 0) return undefined;
  const loose = request.uri.toLowerCase().split(";", 1)[0];
  return inner.find((uri) => isUnder(loose, uri.toLowerCase()) && !isUnder(request.uri, uri));
}
