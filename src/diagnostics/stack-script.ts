import { ENGINE_PLACES, userFramesFirst } from "../api/user-frames.js";

/**
 * The inspector runs this as an interrupt, on top of whatever a thread is doing, so the error's stack is the
 * thread's own, with source maps applied.
 */
export const READ_STACK = `(() => {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 40;
  const { stack } = new Error();
  Error.stackTraceLimit = limit;
  return (${userFramesFirst})(stack.split("\\n").slice(3).join("\\n"), ${JSON.stringify(ENGINE_PLACES)}, true);
})()`;
