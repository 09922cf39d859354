import { mkdirSync } from "node:fs";
import { open, type RootDatabase } from "lmdb";
import type { StoreOperation } from "../shared-request.js";
import type { Backend, StoreAnswer } from "./backend.js";
import { COUNTER_OVERFLOW, decodeCounter, encodeValue, NOT_A_COUNTER } from "./format.js";

// A record, under its key's UTF-8:
//
//   | when it expires: milliseconds since 1970, or 0, as 8 big-endian bytes | the stored value |
const EXPIRY_BYTES = 8;

// Expired records are dropped by a sweep that goes round the keys four times as fast as writes can add them.
const WRITES_PER_SWEEP = 32;
const KEYS_PER_SWEEP = 128;

/** lmdb gives a large record as a plain Uint8Array, whatever its types say. */
const expiryOf = (record: Uint8Array): number =>
  Number(new DataView(record.buffer, record.byteOffset).getBigUint64(0));
const expiryAfter = (ttlMs: number): number => (ttlMs === 0 ? 0 : Date.now() + ttlMs);
const hasExpired = (record: Uint8Array): boolean => expiryOf(record) !== 0 && expiryOf(record) <= Date.now();

export class LmdbBackend implements Backend {
  private readonly db: RootDatabase<Buffer, Buffer>;
  private writesUnderWay = 0;
  private writes = 0;
  private sweepFrom: Buffer | undefined;

  constructor(folder: string) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    this.db = open({
      path: folder,
      noSubdir: false,
      encoding: "binary",
      keyEncoding: "binary",
      // It makes a promise that nobody can catch, so that a full disk would end the process.
      eventTurnBatching: false,
      // A write is answered once it is on disk. Overlapping would also hang `close` after a failed commit.
      overlappingSync: false,
    });
  }

  async run(operation: StoreOperation): Promise<StoreAnswer> {
    const isWrite = operation.op !== "get";
    if (!isWrite && this.writesUnderWay === 0) {
      // Without a new snapshot, a write that another process has just made would not be seen.
      this.db.resetReadTxn();
      return this.apply(operation);
    }
    if (isWrite) this.writesUnderWay++;
    try {
      // One process at a time is inside a transaction. The operations of one turn of the loop share it.
      return await this.db.transaction(() => {
        if (isWrite && this.writes++ % WRITES_PER_SWEEP === 0) this.sweep();
        return this.apply(operation);
      });
    } catch (error) {
      // A failed commit's cause comes in a promise of its own.
      await (error as { commitError?: Promise<never> }).commitError;
      throw error;
    } finally {
      if (isWrite) this.writesUnderWay--;
    }
  }

  close(): Promise<void> {
    return this.db.close();
  }

  private apply(operation: StoreOperation): StoreAnswer {
    const key = Buffer.from(operation.key);
    const found = operation.op === "set" ? undefined : this.db.getBinary(key);
    const record = found && !hasExpired(found) ? found : undefined;
    switch (operation.op) {
      case "get":
        return record && new Uint8Array(record.subarray(EXPIRY_BYTES));
      case "set":
        this.put(key, operation.value, expiryAfter(operation.ttlMs));
        return undefined;
      case "add":
        if (!record) this.put(key, operation.value, expiryAfter(operation.ttlMs));
        return !record;
      case "delete":
        if (found) this.db.removeSync(key);
        return record !== undefined;
      case "incr": {
        const count = record ? decodeCounter(record.subarray(EXPIRY_BYTES)) : 0;
        if (count === undefined) throw new Error(NOT_A_COUNTER);
        const sum = count + operation.by;
        if (!Number.isSafeInteger(sum)) throw new Error(COUNTER_OVERFLOW);
        this.put(key, encodeValue(String(sum)), record ? expiryOf(record) : expiryAfter(operation.ttlMs));
        return sum;
      }
    }
  }

  private put(key: Buffer, value: Uint8Array, expiry: number): void {
    const record = Buffer.allocUnsafe(EXPIRY_BYTES + value.length);
    record.writeBigUInt64BE(BigInt(expiry));
    record.set(value, EXPIRY_BYTES);
    this.db.putSync(key, record);
  }

  private sweep(): void {
    const range = this.db.getKeys({ start: this.sweepFrom, limit: KEYS_PER_SWEEP + 1 });
    const keys = Array.from(range, (key) => Buffer.from(key));
    this.sweepFrom = keys[KEYS_PER_SWEEP];
    for (const key of keys) {
      const record = this.db.getBinaryFast(key);
      if (record && hasExpired(record)) this.db.removeSync(key);
    }
  }
}
