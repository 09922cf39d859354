import { linkSync, mkdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { open, type RootDatabase } from "lmdb";
import { COUNTER_OVERFLOW, decodeCounter, encodeValue, NOT_A_COUNTER, UNKNOWN_FORMAT } from "./format.js";
import { BATCH_BYTES, type Outcome } from "./lmdb-messages.js";
import type { StoreAnswer, StoreOperation } from "./operations.js";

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
const hasExpired = (record: Uint8Array): boolean =>
  record.length >= EXPIRY_BYTES && expiryOf(record) !== 0 && expiryOf(record) <= Date.now();

/** A refusal of one operation, which leaves its transaction good. */
class BadValue extends Error {}

const OPTIONS = { encoding: "binary", keyEncoding: "binary", overlappingSync: false } as const;

/**
 * LMDB takes an empty file for a new database. So a new one is put in place whole, and an empty file can only
 * be one that has lost its contents.
 */
async function ensureDataFile(folder: string): Promise<void> {
  const file = join(folder, "data.mdb");
  const size = statSync(file, { throwIfNoEntry: false })?.size;
  if (size === 0) throw new Error("data.mdb is empty. Restore it, or delete the folder to start anew");
  if (size !== undefined) return;
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const draft = join(folder, `new-${process.ppid}`);
  const removeDraft = (): void => rmSync(draft, { recursive: true, force: true });
  removeDraft();
  try {
    await open({ ...OPTIONS, path: draft, noSubdir: false }).close();
    linkSync(join(draft, "data.mdb"), file);
  } catch (error) {
    // Another worker was first, or the file system has no links, and LMDB creates the file in place.
    if ((error as NodeJS.ErrnoException).syscall !== "link") throw error;
  } finally {
    removeDraft();
  }
}

/** One store's database. It blocks, and a damaged file crashes it, so it runs in a process of its own. */
export class LmdbDatabase {
  private writes = 0;
  private sweepFrom: Buffer | undefined;

  static async open(folder: string): Promise<LmdbDatabase> {
    await ensureDataFile(folder);
    const db = open<Buffer, Buffer>({ ...OPTIONS, path: folder, noSubdir: false });
    // A process that was killed while it read would keep old pages from being used again.
    db.readerCheck();
    return new LmdbDatabase(db);
  }

  private constructor(private readonly db: RootDatabase<Buffer, Buffer>) {}

  /** Runs as many of the operations as one message can answer, in one transaction that is on disk on return. */
  run(operations: StoreOperation[]): Outcome[] {
    if (operations.some(({ op }) => op !== "get"))
      return this.db.transactionSync(() => this.applyAll(operations));
    // Without a new snapshot, a write that another process has just made would not be seen.
    this.db.resetReadTxn();
    return this.applyAll(operations);
  }

  close(): Promise<void> {
    return this.db.close();
  }

  private applyAll(operations: StoreOperation[]): Outcome[] {
    const outcomes: Outcome[] = [];
    let bytes = 0;
    for (const operation of operations) {
      if (bytes >= BATCH_BYTES) break;
      if (operation.op !== "get" && this.writes++ % WRITES_PER_SWEEP === 0) this.sweep();
      try {
        const answer = this.apply(operation);
        if (answer instanceof Uint8Array) bytes += answer.length;
        outcomes.push(answer);
      } catch (error) {
        if (!(error instanceof BadValue)) throw error;
        outcomes.push({ error: error.message });
      }
    }
    return outcomes;
  }

  private apply(operation: StoreOperation): StoreAnswer {
    const key = Buffer.from(operation.key);
    const found = operation.op === "set" ? undefined : this.db.getBinary(key);
    if (found && found.length < EXPIRY_BYTES && operation.op !== "delete") throw new BadValue(UNKNOWN_FORMAT);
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
        if (count === undefined) throw new BadValue(NOT_A_COUNTER);
        const sum = count + operation.by;
        if (!Number.isSafeInteger(sum)) throw new BadValue(COUNTER_OVERFLOW);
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
