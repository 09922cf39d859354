import { threadId } from "node:worker_threads";

/** How a thread is written in a lock's memory. Never 0, which stands for nobody. */
export const ownerIdOf = (id: number): number => id + 1;

export const SELF = ownerIdOf(threadId);
