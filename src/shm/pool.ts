import { checkInteger } from "../api/arguments.js";
import { HeddleError } from "../api/errors.js";
import type { ShmPool } from "../api/shared.js";
import { sync } from "../notifiers/sync-observer.js";
import { FOR_MODULE, Heap } from "./heap.js";

/** One thread's handle on a pool. */
export class SharedPool implements ShmPool {
  readonly heap: Heap;

  static allocate(size: number): SharedArrayBuffer {
    return Heap.allocate(size);
  }

  constructor(buffer: SharedArrayBuffer, name: string, undoSpace?: SharedArrayBuffer) {
    this.heap = new Heap(buffer, `pool ${JSON.stringify(name)}`, undoSpace);
    sync.observer?.memoryOpened(buffer, name);
  }

  alloc(size: number): number {
    checkInteger("alloc's size", size, 1);
    const { heap } = this;
    const offset = heap.journal.transact(() => heap.alloc(size, FOR_MODULE));
    if (offset === 0) return 0;
    heap.bytes.fill(0, offset, offset + size);
    sync.observer?.allocated(heap.buffer, offset, size);
    return offset;
  }

  free(offset: number, size: number): void {
    checkInteger("free's offset", offset);
    checkInteger("free's size", size, 1);
    const { heap } = this;
    heap.journal.transact(() => {
      const allocated = heap.sizeOf(offset, FOR_MODULE);
      if (allocated !== size) {
        const why =
          allocated === 0
            ? "it was freed already, or alloc() never gave it"
            : `the block there has ${allocated} bytes, not ${size}`;
        throw new HeddleError("HEDDLE_SHM_MISUSE", `Cannot free offset ${offset} of ${heap.label}: ${why}`);
      }
      sync.observer?.freed(heap.buffer, offset, size);
      heap.free(offset);
    });
  }

  off2ptr(offset: number, length: number): Uint8Array {
    const { buffer, dataStart, dataEnd } = this.heap;
    checkInteger("off2ptr's offset", offset, dataStart, dataEnd);
    checkInteger("off2ptr's length", length, 0, dataEnd - offset);
    return new Uint8Array(buffer, offset, length);
  }

  threadDied(threadId: number): void {
    this.heap.journal.threadDied(threadId);
  }
}
