import { LSI_CBFI_EOF, LSI_CBFI_FLUSH, LSI_ERROR } from "../../api/constants.js";
import { SMALL_PIECE } from "../../session/buffer-budget.js";
import type { Hook } from "../modules/hook-table.js";
import { FilterChain, type FilterStage, NO_BYTES } from "./filter-chain.js";
import type { HookHost } from "./hook-host.js";
import { PASSED } from "./run-hooks.js";

export interface ByteSink {
  /** How many bytes it holds that have not moved on. */
  readonly queued: number;
  /** It is ready for another piece. */
  readonly hasRoom: boolean;
  /** Takes the bytes for good. */
  write(bytes: Uint8Array): unknown;
}

/** A chain is fed this much at a time, and only while its sink has room. */
const PIECE_BYTES = 64 * 1024;
const SINK_FULL = 256 * 1024;
/** The last filter is refused only past this, so that one that expands its input a little need not buffer. */
const SINK_LIMIT = 1024 * 1024;

export const isBelowFull = (queued: number, owner?: { readonly mustEconomize: boolean }): boolean =>
  queued < SMALL_PIECE || (queued < SINK_FULL && !owner?.mustEconomize);

/** Filters that write: the first is given data, and gives to the one after it, on to `sink`. */
export class OutputChain extends FilterChain {
  /** The first stage that has not yet had the flush in progress. */
  private flushFrom = Infinity;
  private unflushed = true;

  constructor(
    host: HookHost,
    hooks: readonly Hook[],
    private readonly sink: ByteSink,
    drive: () => void,
    /** Set in every call. */
    private readonly streamFlags = 0,
  ) {
    super(host, hooks, false, drive);
  }

  /** Returns how much the chain took: 0 if it can take nothing now. */
  write(bytes: Uint8Array): number {
    const piece = bytes.length > PIECE_BYTES ? bytes.subarray(0, PIECE_BYTES) : bytes;
    for (let before = -1; before !== this.progress; ) {
      before = this.progress;
      if (!this.sink.hasRoom || this.verdict !== PASSED) return 0;
      const count = this.writeTo(0, piece);
      if (count > 0) {
        this.unflushed = true;
        return count;
      }
      this.visit(0, 0);
    }
    if (this.verdict === PASSED) this.retryLater(true);
    return 0;
  }

  /** Calls, with no input, each filter that data has not reached yet. */
  introduce(): void {
    for (const stage of this.stages) {
      if (stage.everCalled || this.verdict !== PASSED || this.isBypassed(stage)) continue;
      this.invoke(stage, NO_BYTES, this.streamFlags);
    }
  }

  /** Lets filters pass on what they hold. With `flush` they are told to. Returns whether none holds any. */
  drain(flush: boolean): boolean {
    if (flush && this.unflushed) {
      this.flushFrom = 0;
      this.unflushed = false;
    }
    return this.settle(0);
  }

  /** Tells each filter of the end, once those before it have given it everything. Returns whether all are done. */
  end(flags = 0): boolean {
    return this.settle(LSI_CBFI_EOF | LSI_CBFI_FLUSH | flags);
  }

  passOn(from: FilterStage, bytes: Uint8Array): number {
    return this.writeTo(from.position + 1, bytes);
  }

  private settle(endFlags: number): boolean {
    for (let before = -1; before !== this.progress; ) {
      before = this.progress;
      if (!this.sink.hasRoom || this.verdict !== PASSED) return false;
      if (this.visit(endFlags, LSI_CBFI_FLUSH)) return this.verdict === PASSED;
    }
    // Without an end or a flush, a filter may well be holding data until more comes.
    if (this.verdict === PASSED) this.retryLater(endFlags !== 0);
    return false;
  }

  /** Calls, with no input, each filter that holds data or has a flag coming. Returns whether none holds any. */
  private visit(endFlags: number, flushFlag: number): boolean {
    let clear = true;
    for (const stage of this.stages) {
      if (stage.ended || this.verdict !== PASSED) continue;
      const flushes = flushFlag !== 0 && stage.position >= this.flushFrom;
      const flags = (clear ? endFlags : 0) | (flushes ? flushFlag : 0);
      if ((flags !== 0 || stage.buffered) && !this.isBypassed(stage)) {
        this.invoke(stage, NO_BYTES, flags | this.streamFlags);
      }
      if (stage.buffered) clear = false;
      else if (clear && endFlags !== 0) stage.ended = true;
      else if (clear && flushes) this.flushFrom = stage.position + 1;
    }
    return clear;
  }

  private writeTo(position: number, bytes: Uint8Array): number {
    if (this.verdict !== PASSED) return LSI_ERROR;
    const stage = this.stages[position];
    if (stage && this.isBypassed(stage)) return this.writeTo(position + 1, bytes);
    if (stage) return this.invoke(stage, bytes, this.streamFlags);
    if (this.sink.queued >= SINK_LIMIT) return 0;
    // A filter may reuse its buffer as soon as the write returns.
    this.sink.write(position === 0 ? bytes : Buffer.from(bytes));
    this.progress++;
    return bytes.length;
  }
}
