import type { Log } from "../api/log.js";
import { createMemoryFile } from "../shm/memory-file.js";
import { NamedMemory } from "../shm/named-memory.js";
import { ServerDirectory } from "../shm/server-directory.js";
import { explain } from "./explain.js";

const RETRY_MS = 10;

/** The controller's part in `sharedMemory: "server"`: it keeps the memory, and frees the locks of dead workers. */
export class ServerMemory {
  readonly file = createMemoryFile();
  readonly #memory = new NamedMemory(new ServerDirectory(this.file));

  workerEnded(pid: number, log: Log, isRetry = false): void {
    try {
      for (const label of this.#memory.processEnded(pid)) {
        log.warn("Worker %d ended holding the %s, which passes on", pid, label);
      }
    } catch (error) {
      // A second dead worker may hold the list of names, and its end is reported only once this returns.
      if (!isRetry) log.warn("Worker %d's locks cannot be freed yet: %s", pid, explain(error));
      setTimeout(() => this.workerEnded(pid, log, true), RETRY_MS).unref();
    }
  }
}
