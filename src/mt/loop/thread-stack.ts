import type { Session } from "node:inspector";

/** A thread in a native call cannot answer. On a busy machine, any other may take a good while. */
const PATIENCE_MS = 1000;
const NO_ANSWER = "The thread gave no stack: it is probably in a native call";

// The inspector runs this as an interrupt, on top of whatever the thread is doing, so the error's stack is
// the thread's own, with source maps applied.
const READ_STACK = `(() => {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 40;
  const { stack } = new Error();
  Error.stackTraceLimit = limit;
  return stack.split("\\n").slice(3).join("\\n");
})()`;

/** Where a thread is now, even if it spins or is blocked in `Atomics.wait`. */
export async function readThreadStack(threadId: number): Promise<string> {
  let session: Session | undefined;
  let timer: NodeJS.Timeout | undefined;
  try {
    const inspector = new (await import("node:inspector")).Session();
    session = inspector;
    inspector.connect();
    return await new Promise<string>((resolve) => {
      timer = setTimeout(resolve, PATIENCE_MS, NO_ANSWER);
      inspector.on("NodeWorker.attachedToWorker", ({ params: { sessionId, workerInfo } }) => {
        if (!workerInfo.title.startsWith(`[worker ${threadId}]`)) return;
        const message = JSON.stringify({
          id: 1,
          method: "Runtime.evaluate",
          params: { expression: READ_STACK },
        });
        inspector.post("NodeWorker.sendMessageToWorker", { sessionId, message });
      });
      inspector.on("NodeWorker.receivedMessageFromWorker", ({ params }) => {
        const { id, result } = JSON.parse(params.message);
        if (id === 1)
          resolve(result?.result?.value || "The thread is in its event loop, with no JavaScript running");
      });
      inspector.post("NodeWorker.enable", { waitForDebuggerOnStart: false });
    });
  } catch {
    return "This build of Node has no inspector to read the thread's stack with";
  } finally {
    clearTimeout(timer);
    // Not from within the inspector's own callback.
    setImmediate(() => session?.disconnect());
  }
}
