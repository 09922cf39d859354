import { HeddleError } from "../../api/errors.js";
import type { RequestTag } from "../../session/race-probe.js";
import type { ThreadState } from "../layout.js";
import { abortedError, type JobCalls } from "../messages.js";
import type { Carried, LoopLink, Sender } from "./loop-link.js";

/** One request's connection to its job on the loop, and what the loop has said of it. */
export class JobLink implements Sender {
  tag: RequestTag | undefined = undefined;
  /** These two are as new as the last command that was read. */
  aborted = false;
  paused = false;

  /** @param isConcurrent other requests share the thread, so this one must not block it for long. */
  constructor(
    readonly loop: LoopLink,
    /** NO_SLOT once it is parked. */
    public slot: number,
    readonly jobId: number,
    readonly isConcurrent: boolean,
  ) {}

  get isAborted(): boolean {
    this.loop.readCommands();
    return this.aborted;
  }

  get isPaused(): boolean {
    this.loop.readCommands();
    return this.paused && !this.aborted;
  }

  throwIfAborted(): void {
    if (this.isAborted) throw abortedError();
  }

  /** Throws if the thread is shared. */
  checkMayBlock(what: string, instead: string): void {
    if (!this.isConcurrent) return;
    throw new HeddleError(
      "HEDDLE_INVALID_CALL",
      `${what} would block the other requests in this thread, because the handler's concurrency is above 1. ${instead}`,
    );
  }

  /** Blocks until `ready()` holds, or returns false when the time is up. Throws at once if the request is aborted. */
  block(state: ThreadState, ready: () => boolean, timeoutMs?: number): boolean {
    const isReady = this.loop.block(state, () => this.aborted || ready(), timeoutMs);
    if (this.aborted) throw abortedError();
    return isReady;
  }

  call<Name extends keyof JobCalls>(
    name: Name,
    args: Parameters<JobCalls[Name]>,
    state?: ThreadState,
    carried?: Carried,
  ): ReturnType<JobCalls[Name]> {
    return this.loop.call(name, args as never, this, state, carried) as ReturnType<JobCalls[Name]>;
  }
}
