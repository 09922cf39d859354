import type { Log } from "../api/log.js";
import type { NamedLock } from "../notifiers/locks/named-lock.js";
import { LOCK_KINDS } from "./lock-kinds.js";
import type { SharedRequest } from "./shared-api.js";

export class SharedService {
  private readonly buffers = new Map<string, SharedArrayBuffer>();
  private readonly locks: NamedLock[] = [];

  constructor(
    readonly options: { root: string; workers: number; stores: Record<string, { url: string }>; log: Log },
  ) {}

  handle({ kind, name, size }: SharedRequest): unknown {
    let buffer = this.buffers.get(`${kind} ${name}`);
    if (buffer) return buffer;
    buffer = new SharedArrayBuffer(kind === "buffer" ? size : LOCK_KINDS[kind].BYTES);
    this.buffers.set(`${kind} ${name}`, buffer);
    if (kind !== "buffer")
      this.locks.push(new (LOCK_KINDS[kind] as typeof LOCK_KINDS.barrier)(buffer, name, size));
    return buffer;
  }

  threadDied(threadId: number): void {
    for (const lock of this.locks) lock.threadDied(threadId);
  }

  async close(): Promise<void> {
    this.buffers.clear();
  }
}
