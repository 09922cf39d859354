import { checkFunction, checkInteger, checkTextOrBytes, invalidArgument } from "../api/arguments.js";
import { HeddleError } from "../api/errors.js";
import type { ShmTable, ShmTableOptions } from "../api/shared.js";
import { sync } from "../notifiers/sync-observer.js";
import type { Heap } from "./heap.js";
import { hashBytes, spreadHash } from "./key-hash.js";
import type { SharedPool } from "./pool.js";
import { openTableHeader, SEED } from "./table-directory.js";
import { TableEntries } from "./table-entries.js";

type TextOrBytes = string | Uint8Array;

const DEFAULT_INIT_SIZE = 16;

const COUNTER_BYTES = 8;

function toBytes(what: string, value: unknown): Uint8Array {
  checkTextOrBytes(what, value);
  return typeof value === "string" ? Buffer.from(value) : value;
}

function checkNumber(what: string, value: unknown): number {
  if (typeof value !== "number" || Number.isNaN(value)) throw invalidArgument(what, "a number", value);
  return value;
}

export function checkTableOptions(options: ShmTableOptions): void {
  if (typeof options !== "object" || options === null) {
    throw invalidArgument("shm_htable_init's options", "an object", options);
  }
  if (options.initSize !== undefined) checkInteger("A table's initSize", options.initSize);
  if (options.hash !== undefined) checkFunction("A table's hash", options.hash);
  if (options.compare !== undefined) checkFunction("A table's compare", options.compare);
}

/** One thread's handle on a hash table. All tables of a pool share the pool's lock. */
export class SharedTable implements ShmTable {
  private readonly heap: Heap;
  private readonly counters: BigInt64Array;
  private readonly list: TableEntries;
  private readonly label: string;
  private readonly seed: number;
  private readonly hash: ShmTableOptions["hash"];
  private readonly compare: ShmTableOptions["compare"];

  constructor(
    private readonly pool: SharedPool,
    name: string,
    { initSize, hash, compare }: ShmTableOptions = {},
  ) {
    this.heap = pool.heap;
    this.counters = new BigInt64Array(this.heap.buffer, 0, this.heap.dataEnd / COUNTER_BYTES);
    this.label = `table ${JSON.stringify(name)} in ${this.heap.label}`;
    this.hash = hash;
    this.compare = compare;
    const shape = { initSize: initSize || DEFAULT_INIT_SIZE, hasHash: !!hash, hasCompare: !!compare };
    const header = openTableHeader(this.heap, name, shape);
    this.seed = this.heap.words[header + SEED];
    this.list = new TableEntries(this.heap, header);
  }

  isOpenedWith({ hash, compare }: ShmTableOptions): boolean {
    return !hash === !this.hash && !compare === !this.compare;
  }

  add(key: TextOrBytes, value: TextOrBytes): number {
    return this.put(key, value, "if-missing");
  }

  update(key: TextOrBytes, value: TextOrBytes): number {
    return this.put(key, value, "if-present");
  }

  set(key: TextOrBytes, value: TextOrBytes): number {
    return this.put(key, value, "always");
  }

  find(key: TextOrBytes): { offset: number; length: number } | undefined {
    return this.withEntry(key, (entry) => (entry === 0 ? undefined : this.placeOf(entry)));
  }

  get(key: TextOrBytes, length: number): { offset: number; length: number; created: boolean } {
    checkInteger("get's length", length);
    return this.withEntry(key, (entry, keyBytes, hash) => ({
      ...this.placeOf(entry || this.createZeroed(hash, keyBytes, length)),
      created: entry === 0,
    }));
  }

  delete(key: TextOrBytes): boolean {
    return this.withEntry(key, (entry) => {
      if (entry !== 0) this.remove(entry);
      return entry !== 0;
    });
  }

  clear(): void {
    const { journal } = this.heap;
    journal.transact(() => {
      this.list.forEach((entry) => {
        sync.observer?.acquired(this.channel(this.list.copyKey(entry)));
        this.remove(entry);
        journal.commit();
      });
      this.list.shrink();
    });
  }

  off2ptr(offset: number, length: number): Uint8Array {
    return this.pool.off2ptr(offset, length);
  }

  read(key: TextOrBytes): Uint8Array | undefined {
    return this.withEntry(key, (entry) => (entry === 0 ? undefined : this.readValue(entry)));
  }

  incr(key: TextOrBytes, by = 1): number {
    if (!Number.isSafeInteger(by)) throw invalidArgument("incr's by", "a whole number", by);
    return this.withEntry(key, (found, keyBytes, hash) => {
      const entry = found || this.createZeroed(hash, keyBytes, COUNTER_BYTES);
      const { offset, length } = this.placeOf(entry);
      if (length !== COUNTER_BYTES) throw this.badCounter(`its value has ${length} bytes, not 8`);
      const index = offset / COUNTER_BYTES;
      const step = BigInt(by);
      const sum = Number(Atomics.load(this.counters, index) + step);
      if (!Number.isSafeInteger(sum)) throw this.badCounter("the sum would not be a safe integer");
      // One step needs no journal, and a module may read the counter with Atomics meanwhile.
      Atomics.add(this.counters, index, step);
      this.noteWritten(entry);
      return sum;
    });
  }

  entries(): [key: Uint8Array, value: Uint8Array][] {
    const entries: [Uint8Array, Uint8Array][] = [];
    this.heap.journal.transact(() => {
      this.list.forEach((entry) => {
        const key = this.list.copyKey(entry);
        sync.observer?.acquired(this.channel(key));
        entries.push([key, this.readValue(entry)]);
      });
    });
    return entries;
  }

  private put(key: TextOrBytes, value: TextOrBytes, when: "if-missing" | "if-present" | "always"): number {
    const bytes = toBytes("A table's value", value);
    return this.withEntry(key, (found, keyBytes, hash) => {
      if (when === (found === 0 ? "if-present" : "if-missing")) return 0;
      const entry =
        found === 0 ? this.list.insert(hash, keyBytes, bytes) : this.list.replaceValue(found, bytes);
      if (entry === 0) return 0;
      this.noteWritten(entry);
      return this.list.valueOffset(entry);
    });
  }

  /** Runs `step` as one transaction, with the key's entry or 0. */
  private withEntry<T>(key: TextOrBytes, step: (entry: number, key: Uint8Array, hash: number) => T): T {
    const { list, seed, compare } = this;
    const bytes = toBytes("A table's key", key);
    const hash = this.hash
      ? spreadHash(seed, checkNumber("The result of a table's hash", this.hash(bytes)))
      : hashBytes(seed, bytes);
    return this.heap.journal.transact(() => {
      const entry = list.find(hash, (other) =>
        compare
          ? checkNumber("The result of a table's compare", compare(list.copyKey(other), bytes)) === 0
          : list.hasKey(other, bytes),
      );
      sync.observer?.acquired(this.channel(entry === 0 ? bytes : list.copyKey(entry)));
      return step(entry, bytes, hash);
    });
  }

  private createZeroed(hash: number, key: Uint8Array, length: number): number {
    const entry = this.list.insert(hash, key, length);
    if (entry === 0) {
      throw new HeddleError(
        "HEDDLE_SHM_FULL",
        `There is no room for another entry of the ${this.label}. Delete some, or make the pool larger`,
      );
    }
    this.noteWritten(entry);
    return entry;
  }

  private remove(entry: number): void {
    sync.observer?.releasing(this.channel(this.list.copyKey(entry)));
    this.list.remove(entry);
  }

  private readValue(entry: number): Uint8Array {
    const { list } = this;
    sync.observer?.accessed(this.heap.buffer, list.valueOffset(entry), list.valueLength(entry), "read");
    return list.copyValue(entry);
  }

  private noteWritten(entry: number): void {
    const { list } = this;
    sync.observer?.accessed(this.heap.buffer, list.valueOffset(entry), list.valueLength(entry), "write");
    sync.observer?.releasing(this.channel(list.copyKey(entry)));
  }

  private placeOf(entry: number): { offset: number; length: number } {
    return { offset: this.list.valueOffset(entry), length: this.list.valueLength(entry) };
  }

  /** One for each key: a module may rely on the order of a key's operations, but not on the pool's lock. */
  private channel(key: Uint8Array): string {
    return `${this.label} ${Buffer.from(key).toString("latin1")}`;
  }

  private badCounter(why: string): HeddleError {
    return new HeddleError("HEDDLE_SHM_MISUSE", `Cannot incr a key of the ${this.label}: ${why}`);
  }
}
