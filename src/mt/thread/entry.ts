// piscina tries `require` first, and under tsx that would make a CommonJS copy of the engine: modules and the race
// detector, which are imported, would see another copy than the one that runs.
import type { ThreadSetup } from "../messages.js";

export default async function enter(setup: ThreadSetup): Promise<never> {
  return (await import("./main.js")).default(setup);
}
