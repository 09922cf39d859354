// Speaks the inspector protocol to this process's threads. They answer by interrupt, so also while they compute.
import { createRequire } from "node:module";

/** Resolves with the result, or with nothing if the call fails or the thread ends. */
export type ThreadCall = <Result>(method: string, params?: object) => Promise<Result | undefined>;

/**
 * Calls back for each thread that runs now or starts later, and returns a function that disconnects.
 * Throws if this build of Node has no inspector.
 */
export function inspectThreads(onThread: (threadId: number, call: ThreadCall) => void): () => void {
  const { Session }: typeof import("node:inspector") = createRequire(import.meta.url)("node:inspector");
  const session = new Session();
  const waiting = new Map<number, { sessionId: string; resolve(result: never): void }>();
  let lastId = 0;
  let isOpen = true;
  session.connect();
  session.on("NodeWorker.attachedToWorker", ({ params: { sessionId, workerInfo } }) => {
    const call: ThreadCall = (method, params) =>
      new Promise((resolve) => {
        if (!isOpen) return resolve(undefined);
        waiting.set(++lastId, { sessionId, resolve });
        const message = JSON.stringify({ id: lastId, method, params });
        session.post("NodeWorker.sendMessageToWorker", { sessionId, message });
      });
    onThread(Number(/^\[worker (\d+)\]/.exec(workerInfo.title)?.[1]), call);
  });
  session.on("NodeWorker.receivedMessageFromWorker", ({ params }) => {
    const { id, result } = JSON.parse(params.message);
    waiting.get(id)?.resolve(result as never);
  });
  session.on("NodeWorker.detachedFromWorker", ({ params }) => {
    for (const call of waiting.values())
      if (call.sessionId === params.sessionId) call.resolve(undefined as never);
  });
  session.post("NodeWorker.enable", { waitForDebuggerOnStart: false });
  return () => {
    isOpen = false;
    // Not from within the inspector's own callback.
    setImmediate(() => session.disconnect());
  };
}
