import { invalidArgument } from "../../api/arguments.js";

/** What is left of a request's target below a path prefix, in whole segments. Nothing if it lies elsewhere. */
export function targetBelow(prefix: string, target: string): string | undefined {
  if (typeof prefix !== "string" || !prefix.startsWith("/"))
    throw invalidArgument("server.handler's prefix", 'a path such as "/reports"', prefix);
  const start = prefix.endsWith("/") ? prefix.slice(0, -1) : prefix;
  if (!target.startsWith(start)) return undefined;
  const rest = target.slice(start.length);
  if (rest === "" || rest.startsWith("?")) return `/${rest}`;
  return rest.startsWith("/") ? rest : undefined;
}
