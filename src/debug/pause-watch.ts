// Finds out when a debugger holds the loop or a thread. Listening for `Debugger.paused` would make this
// process a debugger of its own, which `debugger` statements stop for. So each thread is asked instead.
import { Session } from "node:inspector";
import { isMainThread } from "node:worker_threads";
import { setPaused } from "../diagnostics/debugger-pauses.js";

const INTERVAL_MS = 25;
/** A loop that has not turned for this long is taken to be paused. */
const SILENCE_MS = 100;
/** What a debugger gets to set its breakpoints in a new thread. */
const ATTACH_MS = 1000;
/** V8 checks that the thread is paused before it finds that there is no such frame. */
const QUESTION = JSON.stringify({
  id: 1,
  method: "Debugger.evaluateOnCallFrame",
  params: { callFrameId: "", expression: "" },
});

let isWatching = false;

/** Keeps `pausedMs` up to date for as long as the process runs. */
export function watchForPauses(): void {
  if (isWatching || !isMainThread) return;
  isWatching = true;
  const session = new Session();
  /** Threads that have answered, and so are asked again. One in a native call does not answer. */
  const due = new Set<string>();
  const paused = new Set<string>();
  session.connect();
  session.on("NodeWorker.attachedToWorker", ({ params: { sessionId } }) => {
    due.add(sessionId);
    // A thread inherits --inspect-brk, and would wait for ever for a debugger that does not know of threads.
    const message = JSON.stringify({ id: 2, method: "Runtime.runIfWaitingForDebugger" });
    setTimeout(
      () => session.post("NodeWorker.sendMessageToWorker", { sessionId, message }),
      ATTACH_MS,
    ).unref();
  });
  session.on("NodeWorker.detachedFromWorker", ({ params }) => {
    due.delete(params.sessionId);
    paused.delete(params.sessionId);
  });
  session.on("NodeWorker.receivedMessageFromWorker", ({ params: { sessionId, message } }) => {
    due.add(sessionId);
    if (/call ?frame/i.test(message)) paused.add(sessionId);
    else paused.delete(sessionId);
  });
  session.post("NodeWorker.enable", { waitForDebuggerOnStart: false });
  setInterval(() => {
    setPaused(true, paused.size > 0 ? 0 : SILENCE_MS);
    for (const sessionId of [...due]) {
      due.delete(sessionId);
      session.post("NodeWorker.sendMessageToWorker", { sessionId, message: QUESTION });
    }
  }, INTERVAL_MS).unref();
}
