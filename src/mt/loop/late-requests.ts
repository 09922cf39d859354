import type { Job } from "./job.js";
import { readThreadStack } from "./thread-stack.js";

/** By thread id. Many of a stuck thread's requests may pass their deadlines at once. */
const reads = new Map<number, Promise<string>>();

export function stackOf(threadId: number): Promise<string> {
  const read = reads.get(threadId) ?? readThreadStack(threadId).finally(() => reads.delete(threadId));
  reads.set(threadId, read);
  return read;
}

/** Answers 504 at once, but aborts the handler only when its stack has been read, as that would unwind it. */
export async function timeOut(
  job: Job,
  pool: string,
  threadId: number,
  ms: number,
  readsStack: boolean,
): Promise<void> {
  const { exchange } = job;
  const log = exchange.logAs(threadId);
  job.deferAbort = true;
  exchange.handlerFailed(504);
  const stack = readsStack ? await stackOf(threadId) : undefined;
  log.error({ pool, uri: exchange.request.uri, stack }, "The handler passed its run deadline of %d ms", ms);
  job.abort();
}
