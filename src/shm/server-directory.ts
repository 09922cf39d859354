import { HeddleError } from "../api/errors.js";
import { countLimit } from "../diagnostics/limit-counts.js";
import { joinServer } from "../notifiers/locks/owner.js";
import { Heap, poolByteLength } from "./heap.js";
import { ALIGNMENT, FILE_BYTES, mapMemory } from "./memory-file.js";
import { SharedPool } from "./pool.js";
import type { SharedKind } from "./shared-request.js";
import { SharedTable } from "./table.js";

// The memory file of a server starts with a pool whose tables say what lies in the rest:
//
//   | layout | directory pool | a region for each name, in the order of first use |
//
// Each change is one table call, so a process can be killed between any two. At worst a region goes unused.
/** Raise it with any change to how pools, tables or locks lie in memory: a reload can bring another release. */
const LAYOUT = 1;
const DIRECTORY_BYTES = 64 * 2 ** 20;
/** Each name takes a mapping or two in every process, and Linux allows 65,530 by default. */
const MAX_NAMES = 10_000;

// A lock's word names its owner by a number. An event loop's comes from its pid, which Linux keeps below 2^22,
// and a thread's from a counter. Both lie above the threadIds that a process's own memory uses.
const FIRST_LOOP_ID = 2 ** 27;
const FIRST_THREAD_ID = FIRST_LOOP_ID + 2 ** 22;
const THREAD_IDS = 2 ** 26;

export interface Region {
  kind: SharedKind;
  name: string;
  /** The bytes, permits or parties that it was created with. */
  size: number;
  offset: number;
}

export const aligned = (bytes: number): number => Math.ceil(bytes / ALIGNMENT) * ALIGNMENT;

const keyOf = (kind: SharedKind, name: string): string => JSON.stringify([kind, name]);
const textOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString();

/** One event loop's handle on the names and threads of a whole server. */
export class ServerDirectory {
  readonly loopId = FIRST_LOOP_ID + process.pid;
  private readonly pool: SharedPool;
  private readonly counters: SharedTable;
  private readonly regions: SharedTable;
  /** The pid of each thread that has an id. */
  private readonly threads: SharedTable;

  /** The process that created the file must open it before any other does. */
  constructor(readonly file: number) {
    joinServer(this.loopId);
    const layout = new Int32Array(mapMemory(file, 0, 4));
    const buffer = mapMemory(file, ALIGNMENT, poolByteLength(DIRECTORY_BYTES));
    if (layout[0] === 0) {
      Heap.format(buffer);
      layout[0] = LAYOUT;
    } else if (layout[0] !== LAYOUT) {
      const message =
        "The server's shared memory was set up by another release of Heddle. Restart the server";
      throw new HeddleError("HEDDLE_SHM_UNAVAILABLE", message);
    }
    this.pool = new SharedPool(buffer, "server directory");
    this.counters = new SharedTable(this.pool, "counters");
    this.regions = new SharedTable(this.pool, "regions");
    this.threads = new SharedTable(this.pool, "threads");
  }

  find(kind: SharedKind, name: string): Region | undefined {
    const found = this.regions.read(keyOf(kind, name));
    return found && { kind, name, ...JSON.parse(textOf(found)) };
  }

  all(): Region[] {
    return this.regions.entries().map(([key, value]) => {
      const [kind, name] = JSON.parse(textOf(key));
      return { kind, name, ...JSON.parse(textOf(value)) };
    });
  }

  /** Sets aside zeroed bytes that nobody else will be given, and returns their offset. */
  reserve(byteLength: number): number {
    if (this.counters.incr("names", 0) >= MAX_NAMES) {
      countLimit("sharedNames");
      throw new Error(`the server has ${MAX_NAMES} names already`);
    }
    const first = ALIGNMENT + aligned(poolByteLength(DIRECTORY_BYTES));
    const end = first + this.counters.incr("bytes", aligned(byteLength));
    if (end > FILE_BYTES) throw new Error("the server's names take 1 TiB already");
    return end - aligned(byteLength);
  }

  /** Makes a region that is ready for use known to all. Returns the one that stands, if another was first. */
  publish({ kind, name, size, offset }: Region): Region {
    if (this.regions.add(keyOf(kind, name), JSON.stringify({ size, offset }))) this.counters.incr("names");
    const region = this.find(kind, name);
    if (!region) throw new Error("the server's list of names is full");
    return region;
  }

  /** Returns an id for a thread of this process, which no living thread of the server has. */
  addThread(): number {
    for (;;) {
      const id = FIRST_THREAD_ID + (this.counters.incr("threads") % THREAD_IDS);
      if (this.threads.add(`${id}`, `${process.pid}`)) return id;
      if (!this.threads.find(`${id}`)) throw new Error("the server's list of threads is full");
    }
  }

  removeThread(id: number): void {
    this.threads.delete(`${id}`);
  }

  /** For a process that has ended: frees the directory of it, and returns the ids of its loop and threads. */
  idsLeftBy(pid: number): number[] {
    this.pool.threadDied(FIRST_LOOP_ID + pid);
    const threads = this.threads.entries().filter(([, owner]) => textOf(owner) === `${pid}`);
    return [FIRST_LOOP_ID + pid, ...threads.map(([id]) => Number(textOf(id)))];
  }
}
