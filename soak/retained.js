// Runs in the server.
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** The bytes that the calling thread's heap and buffers hold once garbage is gone, as JSON. */
export function retainedBytes() {
  setFlagsFromString("--expose-gc");
  const gc = runInNewContext("gc");
  // Buffers that one collection finds dead are counted as free only by the next.
  for (let i = 0; i < 3; i++) gc();
  const { used_heap_size, external_memory } = getHeapStatistics();
  return JSON.stringify({ heap: used_heap_size, buffers: external_memory });
}
