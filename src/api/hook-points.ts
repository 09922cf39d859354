import * as lsi from "./constants.js";

const PREFIX = "LSI_HKPT_";

/** Hook points' names without the prefix, indexed by their number. */
export const HOOK_POINT_NAMES: readonly string[] = Object.entries(lsi)
  .filter(([name]) => name.startsWith(PREFIX))
  .sort(([, a], [, b]) => Number(a) - Number(b))
  .map(([name]) => name.slice(PREFIX.length));
