import { HeddleError, messageOf } from "../api/errors.js";
import type { NamedLock } from "../notifiers/locks/named-lock.js";
import { Heap, poolByteLength } from "./heap.js";
import { LOCK_KINDS } from "./lock-kinds.js";
import { mapMemory } from "./memory-file.js";
import { aligned, type Region, type ServerDirectory } from "./server-directory.js";
import type { Opened, OpenRequest, SharedKind } from "./shared-request.js";

type Wanted = Pick<OpenRequest, "kind" | "name" | "size">;

function byteLengthOf(kind: SharedKind, size: number): number {
  if (kind === "shared_buffer") return size;
  return kind === "shm_pool_init" ? poolByteLength(size) : LOCK_KINDS[kind].BYTES;
}

/** An event loop's register of buffers, pools and locks: its process's own, or with a directory, the server's. */
export class NamedMemory {
  private readonly opened = new Map<string, Opened>();
  private readonly locks: NamedLock[] = [];
  private readonly heaps: Heap[] = [];
  /** By threadId: the thread's id in the directory. */
  private readonly serverIds = new Map<number, number>();

  constructor(private readonly directory?: ServerDirectory) {}

  open(request: OpenRequest): Opened {
    try {
      const opened = this.findOrCreate(request);
      return this.directory ? { ...opened, serverId: this.serverIdOf(request, this.directory) } : opened;
    } catch (cause) {
      if (cause instanceof HeddleError) throw cause;
      const call = `${request.kind}(${JSON.stringify(request.name)})`;
      throw new HeddleError("HEDDLE_SHM_FULL", `There is no memory for ${call}: ${messageOf(cause)}`, {
        cause,
      });
    }
  }

  /** Call once a thread of this process has stopped for good. Returns the labels of the locks that it held. */
  threadDied(threadId: number): string[] {
    if (!this.directory) return this.release(threadId);
    const id = this.serverIds.get(threadId);
    if (id === undefined) return [];
    this.serverIds.delete(threadId);
    const held = this.release(id);
    try {
      this.directory.removeThread(id);
    } catch {
      // A stopped process holds the directory. The id is cleared away when this process ends.
    }
    return held;
  }

  /** The same for every thread of another process of the server. If it throws, call it again. */
  processEnded(pid: number): string[] {
    const { directory } = this;
    if (!directory) return [];
    const ids = directory.idsLeftBy(pid);
    for (const region of directory.all()) if (region.kind !== "shared_buffer") this.findOrCreate(region);
    const held = ids.flatMap((id) => this.release(id));
    for (const id of ids) directory.removeThread(id);
    return held;
  }

  private release(id: number): string[] {
    for (const heap of this.heaps) heap.journal.threadDied(id);
    return this.locks.filter((lock) => lock.threadDied(id)).map((lock) => lock.label);
  }

  private serverIdOf({ threadId }: OpenRequest, directory: ServerDirectory): number {
    if (threadId === undefined) return directory.loopId;
    const id = this.serverIds.get(threadId) ?? directory.addThread();
    this.serverIds.set(threadId, id);
    return id;
  }

  private findOrCreate(wanted: Wanted): Opened {
    const { kind, name } = wanted;
    const key = `${kind} ${name}`;
    let opened = this.opened.get(key);
    if (opened) return opened;
    opened = this.directory ? openInServer(wanted, this.directory) : createInProcess(wanted);
    if (kind === "shm_pool_init") this.heaps.push(new Heap(opened.buffer, name, opened.undoSpace));
    else if (kind !== "shared_buffer")
      this.locks.push(new LOCK_KINDS[kind](opened.buffer, name, opened.size));
    this.opened.set(key, opened);
    return opened;
  }
}

function createInProcess({ kind, size }: Wanted): Opened {
  const buffer =
    kind === "shm_pool_init" ? Heap.allocate(size) : new SharedArrayBuffer(byteLengthOf(kind, size));
  return { buffer, size };
}

function openInServer(wanted: Wanted, directory: ServerDirectory): Opened {
  const { kind, size, offset } =
    directory.find(wanted.kind, wanted.name) ?? createInServer(wanted, directory);
  const byteLength = byteLengthOf(kind, size);
  const buffer = mapMemory(directory.file, offset, byteLength);
  if (kind !== "shm_pool_init") return { buffer, size };
  return { buffer, size, undoSpace: mapMemory(directory.file, offset + aligned(byteLength), byteLength) };
}

/** A pool's region holds the pool, and then as much again for its journal to save a value in. */
function createInServer({ kind, name, size }: Wanted, directory: ServerDirectory): Region {
  const byteLength = byteLengthOf(kind, size);
  const isPool = kind === "shm_pool_init";
  const offset = directory.reserve(isPool ? 2 * aligned(byteLength) : byteLength);
  if (isPool) Heap.format(mapMemory(directory.file, offset, byteLength));
  return directory.publish({ kind, name, size, offset });
}
