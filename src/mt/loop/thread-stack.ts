import { READ_STACK } from "../../diagnostics/stack-script.js";
import { inspectThreads } from "../../diagnostics/thread-inspector.js";

/** A thread in a native call cannot answer. On a busy machine, any other may take a good while. */
const PATIENCE_MS = 1000;
const NO_ANSWER = "The thread gave no stack: it is probably in a native call";

/** Where a thread is now, even if it spins or is blocked in `Atomics.wait`. */
export async function readThreadStack(threadId: number): Promise<string> {
  let disconnect: (() => void) | undefined;
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise<string>((resolve) => {
      timer = setTimeout(resolve, PATIENCE_MS, NO_ANSWER);
      disconnect = inspectThreads(async (id, call) => {
        if (id !== threadId) return;
        const answer = await call<{ result: { value?: string } }>("Runtime.evaluate", {
          expression: READ_STACK,
        });
        if (answer)
          resolve(answer.result.value || "The thread is in its event loop, with no JavaScript running");
      });
    });
  } catch {
    return "This build of Node has no inspector to read the thread's stack with";
  } finally {
    clearTimeout(timer);
    disconnect?.();
  }
}
