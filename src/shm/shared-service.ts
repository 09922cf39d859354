import { HeddleError, messageOf } from "../api/errors.js";
import type { Log } from "../api/log.js";
import type { NamedLock } from "../notifiers/locks/named-lock.js";
import { Heap } from "./heap.js";
import { LOCK_KINDS } from "./lock-kinds.js";
import type { Opened, OpenRequest, SharedRequest } from "./shared-request.js";
import { Stores } from "./stores/stores.js";

export interface SharedServiceOptions {
  root: string;
  workers: number;
  stores: Record<string, { url: string }>;
  log: Log;
}

/** The loop's register of one server's named memory, and its way to the stores. */
export class SharedService {
  /** Set while schedules are explored: it notes the memory that is opened, and stands in for the stores. */
  sandbox: ((request: SharedRequest, open: (request: OpenRequest) => Opened) => unknown) | undefined;
  private readonly opened = new Map<string, Opened>();
  private readonly locks: NamedLock[] = [];
  private readonly heaps: Heap[] = [];
  private readonly stores: Stores;
  private readonly log: Log;
  private readonly workers: number;

  constructor({ root, workers, stores, log }: SharedServiceOptions) {
    this.stores = new Stores(root, stores);
    this.log = log;
    this.workers = workers;
  }

  /** Gives named memory at once, and a promise for a store's answer. */
  handle(request: SharedRequest): unknown {
    if (this.sandbox) return this.sandbox(request, (opening) => this.open(opening));
    return request.op === "open" ? this.open(request) : this.stores.run(request);
  }

  /** Call once the thread has stopped running JavaScript for good. */
  threadDied(threadId: number): void {
    for (const heap of this.heaps) heap.journal.threadDied(threadId);
    for (const lock of this.locks) {
      if (!lock.threadDied(threadId)) continue;
      this.log.warn("Thread %d died holding the %s, which passes on", threadId, lock.label);
    }
  }

  close(): Promise<void> {
    return this.stores.close();
  }

  private open(request: OpenRequest): Opened {
    const key = `${request.kind} ${request.name}`;
    let opened = this.opened.get(key);
    if (opened) return opened;
    const call = `${request.kind}(${JSON.stringify(request.name)})`;
    try {
      opened = { buffer: this.create(request), size: request.size };
    } catch (cause) {
      throw new HeddleError("HEDDLE_SHM_FULL", `There is no memory for ${call}: ${messageOf(cause)}`, {
        cause,
      });
    }
    if (this.workers > 1 && this.opened.size === 0) {
      this.log.notice(
        "Shared memory and locks belong to one process, so each of the %d workers has its own %s. " +
          "For state that spans them, use api.store()",
        this.workers,
        call,
      );
    }
    this.opened.set(key, opened);
    return opened;
  }

  private create({ kind, name, size }: OpenRequest): SharedArrayBuffer {
    if (kind === "shared_buffer") return new SharedArrayBuffer(size);
    if (kind === "shm_pool_init") {
      const buffer = Heap.allocate(size);
      this.heaps.push(new Heap(buffer, name));
      return buffer;
    }
    const Lock = LOCK_KINDS[kind];
    const buffer = new SharedArrayBuffer(Lock.BYTES);
    this.locks.push(new Lock(buffer, name, size));
    return buffer;
  }
}
