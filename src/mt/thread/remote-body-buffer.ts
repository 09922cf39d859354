import type { BodyBuffer } from "../../api/body.js";
import type { JobCalls } from "../messages.js";
import type { ThreadRequest } from "./thread-request.js";

/** The request's body buffer, which stays on the loop so that its file is closed even if this thread dies. */
export function remoteBodyBuffer(job: ThreadRequest): BodyBuffer {
  const call = <T>(name: Parameters<JobCalls["bodyBuffer"]>[0], ...args: unknown[]): T =>
    job.live.call("bodyBuffer", [name, args]) as T;
  return {
    get size(): number {
      return call("size");
    },
    read: (offset, length) => Buffer.from(call<Uint8Array>("read", offset, length).buffer),
    append: (bytes) => call("append", bytes),
    reset: () => call("reset"),
    fd: () => call("fd"),
  };
}
