import { AssertionError } from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";

/** Anything that takes longer has hung, however busy the machine is. */
export const PATIENCE_MS = 25_000;

export function inTime(promise, what) {
  let timer;
  const hung = new Promise((_, reject) => {
    timer = setTimeout(
      () => reject(new AssertionError({ message: `${what} hung for ${PATIENCE_MS} ms` })),
      PATIENCE_MS,
    );
  });
  return Promise.race([promise, hung]).finally(() => clearTimeout(timer));
}

/** Returns what `check` gives once it stops throwing, or its last error. */
export async function eventually(check) {
  for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(50)) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
  }
}
