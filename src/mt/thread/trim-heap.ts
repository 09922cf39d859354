import { getHeapStatistics } from "node:v8";
import { lazyPackage } from "../../session/lazy.js";

const inspector = lazyPackage<typeof import("node:inspector")>("node:inspector");

const AFTER_MS = 500;
/** Collecting a larger heap would keep a request that comes meanwhile waiting too long. */
const LARGEST_HEAP = 16 * 2 ** 20;

/**
 * Loading leaves a thread about 4 MB of garbage, which V8 keeps for 100 seconds if nothing else happens. A thread
 * that turns out to have little to do gives it back at once. Only the inspector can ask for such a collection.
 */
export function trimHeapSoon(isSpare: () => boolean): void {
  if (!process.features.inspector) return;
  setTimeout(() => {
    if (!isSpare() || getHeapStatistics().used_heap_size > LARGEST_HEAP) return;
    try {
      const session = new (inspector().Session)();
      session.connect();
      // Not from within the inspector's own callback.
      session.post("HeapProfiler.collectGarbage", () => setImmediate(() => session.disconnect()));
    } catch {
      // Node's permission model forbids it. V8 gets there by itself.
    }
  }, AFTER_MS).unref();
}
