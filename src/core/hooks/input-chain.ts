import { LSI_CBFI_EOF } from "../../api/constants.js";
import { ByteQueue, readPieces } from "../../session/byte-queue.js";
import type { Hook } from "../modules/hook-table.js";
import { FilterChain, type FilterStage } from "./filter-chain.js";
import type { HookHost } from "./hook-host.js";
import { PASSED } from "./run-hooks.js";

// One buffer serves all chains, since a pull is synchronous and its result is copied out.
let scratch: Buffer | undefined;

/** Filters that read: the last is asked for data, and asks the one before it, back to `source`. */
export class InputChain extends FilterChain {
  readonly source = new ByteQueue();
  sourceEnded = false;

  constructor(host: HookHost, hooks: readonly Hook[], drive: () => void) {
    super(host, hooks, true, drive);
  }

  get ended(): boolean {
    return this.hasEnded(this.stages.length - 1);
  }

  /** The next piece of output. Nothing means that none is to be had now: see `ended` and `verdict`. */
  pull(): Uint8Array | undefined {
    scratch ??= Buffer.alloc(64 * 1024);
    for (let before = -1; before !== this.progress && !this.ended; ) {
      before = this.progress;
      const count = this.read(this.stages.length - 1, scratch);
      if (count > 0) return Buffer.from(scratch.subarray(0, count));
      if (this.verdict !== PASSED) return undefined;
    }
    const overdue = this.sourceEnded || this.source.size > 0;
    if (!this.ended && (overdue || this.holdsData)) this.retryLater(overdue);
    return undefined;
  }

  passOn(from: FilterStage, target: Uint8Array): number {
    const count = this.read(from.position - 1, target);
    if (count === 0 && this.hasEnded(from.position - 1)) from.flag_in |= LSI_CBFI_EOF;
    return count;
  }

  private hasEnded(position: number): boolean {
    return position < 0 ? this.sourceEnded && this.source.size === 0 : this.stages[position].ended;
  }

  private read(position: number, target: Uint8Array): number {
    if (position < 0) {
      const count = readPieces(this.source, target);
      if (count > 0) this.progress++;
      return count;
    }
    const stage = this.stages[position];
    if (stage.ended || this.verdict !== PASSED) return this.verdict === PASSED ? 0 : -1;
    const atEnd = this.hasEnded(position - 1);
    const count = this.isBypassed(stage)
      ? this.read(position - 1, target)
      : this.invoke(stage, target, atEnd ? LSI_CBFI_EOF : 0);
    if (atEnd && count === 0 && !stage.buffered) {
      stage.ended = true;
      this.progress++;
    }
    return count;
  }
}
