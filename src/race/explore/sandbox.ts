// The shared state of a server whose schedules are explored. Its stores are in memory, so the real ones are
// neither read nor written.
import { HeddleError } from "../../api/errors.js";
import type { Opened, OpenRequest, SharedRequest } from "../../shm/shared-request.js";
import { COUNTER_OVERFLOW, decodeCounter, encodeValue, NOT_A_COUNTER } from "../../shm/stores/format.js";
import type { StoreAnswer, StoreRequest } from "../../shm/stores/operations.js";

const CHUNK = 1 << 16;
const ZEROS = Buffer.alloc(CHUNK);

/** Most of a large buffer is never touched, so only chunks that are not zero are kept. */
class Snapshot {
  private readonly chunks: [live: Buffer, saved: Buffer][] = [];

  constructor(buffer: SharedArrayBuffer) {
    for (let at = 0; at < buffer.byteLength; at += CHUNK) {
      const live = Buffer.from(buffer, at, Math.min(CHUNK, buffer.byteLength - at));
      const zeros = ZEROS.subarray(0, live.length);
      this.chunks.push([live, live.equals(zeros) ? zeros : Buffer.from(live)]);
    }
  }

  restore(): void {
    for (const [live, saved] of this.chunks) if (!live.equals(saved)) saved.copy(live);
  }
}

interface Stored {
  value: Uint8Array;
  expiry: number;
}

export class Sandbox {
  private readonly snapshots = new Map<SharedArrayBuffer, Snapshot>();
  private values = new Map<string, Stored>();
  private savedValues = new Map<string, Stored>();

  /** @param now is virtual time, for keys that expire. */
  constructor(private readonly now: () => number) {}

  readonly handle = (request: SharedRequest, open: (request: OpenRequest) => Opened): unknown => {
    if (request.op !== "open") return new Promise((resolve) => resolve(this.apply(request)));
    const opened = open(request);
    if (!this.snapshots.has(opened.buffer)) this.snapshots.set(opened.buffer, new Snapshot(opened.buffer));
    return opened;
  };

  /** Each schedule starts from the state as it is now. Memory that is opened later starts as it was made. */
  save(): void {
    for (const buffer of this.snapshots.keys()) this.snapshots.set(buffer, new Snapshot(buffer));
    this.savedValues = new Map(this.values);
  }

  restore(): void {
    for (const snapshot of this.snapshots.values()) snapshot.restore();
    this.values = new Map(this.savedValues);
  }

  private apply(request: StoreRequest): StoreAnswer {
    const key = JSON.stringify([request.store, request.key]);
    const stored = this.values.get(key);
    const found = stored && stored.expiry > this.now() ? stored : undefined;
    const expiry = "ttlMs" in request && request.ttlMs > 0 ? this.now() + request.ttlMs : Infinity;
    switch (request.op) {
      case "get":
        return found?.value.slice();
      case "delete":
        this.values.delete(key);
        return found !== undefined;
      case "set":
        return void this.values.set(key, { value: request.value, expiry });
      case "add":
        if (!found) this.values.set(key, { value: request.value, expiry });
        return !found;
      case "incr": {
        const sum = (found ? (decodeCounter(found.value) ?? NaN) : 0) + request.by;
        if (!Number.isSafeInteger(sum)) {
          const why = Number.isNaN(sum) ? NOT_A_COUNTER : COUNTER_OVERFLOW;
          throw new HeddleError(
            "HEDDLE_STORE_FAILED",
            `The store ${JSON.stringify(request.store)} could not incr a key: ${why}`,
          );
        }
        this.values.set(key, { value: encodeValue(String(sum)), expiry: found?.expiry ?? expiry });
        return sum;
      }
    }
  }
}
