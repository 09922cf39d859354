import type { Cluster } from "node:cluster";
import type { Log } from "../api/log.js";
import { NamedMemory } from "./named-memory.js";
import { ServerDirectory } from "./server-directory.js";
import type { Opened, OpenRequest, SharedRequest } from "./shared-request.js";
import { Stores } from "./stores/stores.js";

export interface SharedServiceOptions {
  root: string;
  workers: number;
  stores: Record<string, { url: string }>;
  sharedMemory?: "process" | "server";
  /** The descriptor of the server's memory file. Without one, this process is the whole server. */
  memoryFile?: number;
  race?: boolean;
  log: Log;
}

/** What the event loop and its threads ask for named memory and for stores. */
export class SharedService {
  /** Set while schedules are explored: it notes the memory that is opened, and stands in for the stores. */
  sandbox: ((request: SharedRequest, open: (request: OpenRequest) => Opened) => unknown) | undefined;
  private readonly memory: NamedMemory;
  private readonly stores: Stores;
  private hasOpened = false;

  constructor(private readonly options: SharedServiceOptions) {
    const { root, stores, memoryFile } = options;
    this.memory = new NamedMemory(memoryFile === undefined ? undefined : new ServerDirectory(memoryFile));
    this.stores = new Stores(root, stores);
  }

  /** Returns named memory at once, and a promise for a store's answer. */
  handle(request: SharedRequest): unknown {
    if (this.sandbox) return this.sandbox(request, (opening) => this.memory.open(opening));
    if (request.op !== "open") return this.stores.run(request);
    const opened = this.memory.open(request);
    if (!this.hasOpened) this.explainReach(`${request.kind}(${JSON.stringify(request.name)})`);
    this.hasOpened = true;
    return opened;
  }

  /** Call once the thread has stopped running JavaScript for good. */
  threadDied(threadId: number): void {
    for (const label of this.memory.threadDied(threadId)) {
      this.options.log.warn("Thread %d died holding the %s, which passes on", threadId, label);
    }
  }

  close(): Promise<void> {
    return this.stores.close();
  }

  /** Says so if memory, or the check of it, reaches less far than its user may think. */
  private explainReach(call: string): void {
    const { log, workers, sharedMemory, memoryFile, race } = this.options;
    if (sharedMemory !== "server") {
      if (workers === 1) return;
      log.notice(
        "Shared memory and locks belong to one process, so each of the %d workers has its own %s. " +
          'For state that spans them, set sharedMemory: "server", or use api.store()',
        workers,
        call,
      );
    } else if (memoryFile === undefined) {
      if (!(process.getBuiltinModule("node:cluster") as unknown as Cluster).isWorker) return;
      log.warn(
        'sharedMemory: "server" spans the workers of heddle serve, not those of your own cluster: ' +
          "this process has its own %s. For state that spans them, use api.store()",
        call,
      );
    } else if (race && workers > 1) {
      log.warn(
        "The race detector sees each process's use of %s alone, so with %d workers it can miss races " +
          "and report false ones. Check with one worker",
        call,
        workers,
      );
    }
  }
}
