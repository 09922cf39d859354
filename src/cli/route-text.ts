import type { ServerDescription } from "../core/inspect.js";

/** What serves a route, in words. */
export function servedBy({ handler, pool, docRoot }: ServerDescription["routes"][number]): string {
  if (handler === undefined) return docRoot === undefined ? "no handler" : `files in ${docRoot}`;
  return `${handler} (${pool === undefined ? "event loop" : `pool ${pool}`})`;
}
