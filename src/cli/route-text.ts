import type { Route } from "../core/inspect.js";

/** What serves a route, in words. */
export function servedBy({ handler, pool, docRoot, claimants }: Route): string {
  const files = docRoot === undefined ? "no handler" : `files in ${docRoot}`;
  const usual =
    handler === undefined ? files : `${handler} (${pool === undefined ? "event loop" : `pool ${pool}`})`;
  return claimants.length === 0 ? usual : `${usual}, unless ${claimants.join(" or ")} claims the request`;
}
