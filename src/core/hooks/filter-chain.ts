import { checkBytes, checkTextOrBytes, invalidArgument } from "../../api/arguments.js";
import { LSI_CBFO_BUFFERED, LSI_ERROR } from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import type { LoopApi, SessionBase } from "../../api/session.js";
import { toBytes } from "../../session/spill-buffer.js";
import type { StageParam } from "../../session/transform-filter.js";
import { type Hook, hookLabel } from "../modules/hook-table.js";
import type { HookHost } from "./hook-host.js";
import { PASSED, REFUSED, type Verdict } from "./run-hooks.js";

export const NO_BYTES: Uint8Array = Buffer.alloc(0);
const LONGEST_RETRY_MS = 50;

/** One filter in one stream. It is also the `param` that the filter is called with. */
export class FilterStage implements StageParam {
  readonly api: LoopApi;
  readonly session: SessionBase;
  ptr1 = NO_BYTES;
  len1 = 0;
  flag_in = 0;
  flag_out = 0;
  onDispose: (() => void) | undefined;
  /** It has seen the end of its input and holds nothing, so it is never called again. */
  ended = false;
  calling = false;
  everCalled = false;

  constructor(
    private readonly chain: FilterChain,
    readonly position: number,
    readonly hook: Hook,
  ) {
    this.api = hook.module.api;
    this.session = chain.host.sessionOf(hook.module);
  }

  get isInput(): boolean {
    return this.chain.isInput;
  }

  get buffered(): boolean {
    return (this.flag_out & LSI_CBFO_BUFFERED) !== 0;
  }

  wake(): void {
    // Only a filter that holds data is called with no input.
    if (!this.ended) this.flag_out |= LSI_CBFO_BUFFERED;
    this.chain.wakeSoon();
  }

  // These are arrow functions so that a filter can destructure its param.
  readonly stream_read_next = (buf: Uint8Array): number => {
    checkBytes("stream_read_next's buf", buf);
    return this.pass("stream_read_next", true, buf);
  };

  readonly stream_write_next = (data: string | Uint8Array): number => {
    checkTextOrBytes("stream_write_next's bytes", data);
    return this.pass("stream_write_next", false, toBytes(data));
  };

  readonly stream_writev_next = (list: readonly (string | Uint8Array)[]): number => {
    if (!Array.isArray(list)) throw invalidArgument("stream_writev_next's list", "an array", list);
    for (const data of list) checkTextOrBytes("Each item given to stream_writev_next", data);
    return this.pass("stream_writev_next", false, Buffer.concat(list.map(toBytes)));
  };

  private pass(call: string, reads: boolean, bytes: Uint8Array): number {
    if (reads !== this.isInput || !this.calling) {
      const where = `the callback of an ${reads ? "input" : "output"} filter, before it returns`;
      throw new HeddleError("HEDDLE_INVALID_CALL", `${call} can only be called from ${where}`);
    }
    if (this.chain.verdict !== PASSED) return LSI_ERROR;
    return bytes.length === 0 ? 0 : this.chain.passOn(this, bytes);
  }
}

/** What input and output chains share: calling a filter safely, and calling again one that is stuck. */
export abstract class FilterChain {
  /** Anything but PASSED means that a filter has failed, and with it the stream. */
  verdict: Verdict = PASSED;
  /** Counts every step that moved bytes, so that a caller can tell when trying again is useless. */
  progress = 0;
  protected readonly stages: FilterStage[];
  private disposed = false;
  private wakePending = false;
  private retryTimer: NodeJS.Timeout | undefined;
  private stuckAtProgress = -1;
  private stuckMs = 0;

  constructor(
    readonly host: HookHost,
    hooks: readonly Hook[],
    readonly isInput: boolean,
    /** Has the chain's owner drive it again. */
    private readonly drive: () => void,
  ) {
    this.stages = hooks.map((hook, position) => new FilterStage(this, position, hook));
  }

  /** A filter's call to its neighbour. */
  abstract passOn(from: FilterStage, bytes: Uint8Array): number;

  get holdsData(): boolean {
    return this.stages.some((stage) => stage.buffered);
  }

  includes(hook: Hook): boolean {
    return this.stages.some((stage) => stage.hook === hook);
  }

  wakeSoon(): void {
    if (this.wakePending) return;
    this.wakePending = true;
    setImmediate(() => {
      this.wakePending = false;
      if (!this.disposed) this.drive();
    });
  }

  /**
   * Nothing outside holds the stream up, yet a filter keeps data or takes none. It may be waiting for
   * work of its own, so it is called again after a pause. If the stream cannot end without it (`overdue`),
   * it has until `limits.clientTimeout`.
   */
  retryLater(overdue: boolean): void {
    if (this.retryTimer || this.disposed) return;
    if (this.stuckAtProgress !== this.progress) this.stuckMs = 0;
    this.stuckAtProgress = this.progress;
    const { clientTimeout } = this.host.core.config.limits;
    const delay = Math.min(LONGEST_RETRY_MS, 1 + this.stuckMs);
    this.stuckMs = overdue ? this.stuckMs + delay : Math.min(LONGEST_RETRY_MS, this.stuckMs + delay);
    this.retryTimer = setTimeout(() => {
      this.retryTimer = undefined;
      if (overdue && this.stuckMs > clientTimeout && this.stuckAtProgress === this.progress) {
        const stage = this.stages.findLast((candidate) => candidate.buffered) ?? this.stages[0];
        stage.session.log.error("%s moved no data for %d ms", hookLabel(stage.hook), clientTimeout);
        this.verdict ||= 500;
      }
      this.drive();
    }, delay);
  }

  dispose(): void {
    this.disposed = true;
    clearTimeout(this.retryTimer);
    for (const stage of this.stages) stage.onDispose?.();
  }

  /** A filter that is off is passed over, once it has given up what it holds. */
  protected isBypassed(stage: FilterStage): boolean {
    return !stage.buffered && !this.host.isSwitchedOn(stage.hook);
  }

  /** Returns the count that the filter returned, or LSI_ERROR. */
  protected invoke(stage: FilterStage, bytes: Uint8Array, flags: number): number {
    stage.ptr1 = bytes;
    stage.len1 = bytes.length;
    stage.flag_in = flags;
    stage.flag_out = 0;
    stage.calling = stage.everCalled = true;
    try {
      const count = this.host.call(stage.hook.cb, undefined, stage);
      if (typeof count !== "number" || !Number.isInteger(count) || count > bytes.length) {
        throw invalidArgument(
          "What a filter returns",
          `LSI_ERROR or a count up to len1 (${bytes.length})`,
          count,
        );
      }
      if (count < 0) this.verdict ||= REFUSED;
      if (count > 0) this.progress++;
      return this.verdict === PASSED ? count : LSI_ERROR;
    } catch (error) {
      const status = this.host.reportThrow(stage.hook.module, error, hookLabel(stage.hook));
      this.verdict ||= status;
      return LSI_ERROR;
    } finally {
      stage.calling = false;
      stage.ptr1 = NO_BYTES;
    }
  }
}
