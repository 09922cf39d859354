// What the loader passes each ES module through. On an older Node this runs in the thread for loader hooks.
import { liveCheckers } from "../check/live-checkers.js";
import { ownMapOf } from "./commonjs.js";
import { instrument } from "./transform.js";

function warn(warning: string): void {
  const checker = liveCheckers.at(-1);
  if (checker) checker.reporter.warn(warning);
  else process.emitWarning(warning);
}

export function rewrite(code: string, file: string): string {
  const result = instrument(code, ownMapOf(code, file), file, warn);
  if (result.code === code) return code;
  return `${result.code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(result.map).toString("base64")}`;
}
