// piscina tries `require` first, and under tsx that makes a CommonJS copy of the engine. The race detector, which
// is imported, would then observe another copy than the one that runs.
import type { ThreadSetup } from "../messages.js";

export default async function importMain(setup: ThreadSetup): Promise<never> {
  return (await import("./main.js")).default(setup);
}
