import { threadId } from "node:worker_threads";

/** How a thread is written in a lock's memory. Never 0, which stands for nobody. */
export const ownerIdOf = (id: number): number => id + 1;

export let SELF = ownerIdOf(threadId);

/** Whether locks span processes. `Atomics.notify` does not, so a waiter must then look again by itself. */
export let spansProcesses = false;

/** Call before this thread uses a lock that spans processes. `id` stands in for its threadId from then on. */
export function joinServer(id: number): void {
  SELF = ownerIdOf(id);
  spansProcesses = true;
}
