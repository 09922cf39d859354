// Runs in the server.
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** What the calling thread's heap and buffers hold once garbage is gone. */
export function retainedBytes() {
  setFlagsFromString("--expose-gc");
  const gc = runInNewContext("gc");
  // Buffers that one collection finds dead are counted as free only by the next.
  for (let i = 0; i < 3; i++) gc();
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}
