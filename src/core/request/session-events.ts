import type { LoopSession } from "../../api/session.js";
import type { LoadedModule } from "../modules/loaded-module.js";

export interface EventOwner {
  callOrFail(module: LoadedModule, where: string, callback: (session: LoopSession) => unknown): void;
}

/** What `create_event` has asked the loop to do for a request. All of it runs, in order, before the request ends. */
export class SessionEvents {
  private readonly pending = new Map<number, { module: LoadedModule; name: string; arg: unknown }>();
  private lastId = 0;
  private scheduled = false;

  constructor(private readonly owner: EventOwner) {}

  /** @param id is given by a thread, which cannot wait for one. */
  add(module: LoadedModule, name: string, arg: unknown, id = ++this.lastId): number {
    this.pending.set(id, { module, name, arg });
    if (!this.scheduled) {
      this.scheduled = true;
      setImmediate(() => {
        this.scheduled = false;
        this.runPending();
      });
    }
    return id;
  }

  cancel(id: number): boolean {
    return this.pending.delete(id);
  }

  /** Events that these create wait for the next turn, so a chain of them cannot hold the loop. */
  runPending(): void {
    if (this.pending.size === 0) return;
    for (const [id, { module, name, arg }] of [...this.pending]) {
      if (!this.pending.delete(id)) continue;
      this.owner.callOrFail(module, `Event ${name}`, (session) =>
        module.definition.events?.[name](session, arg),
      );
    }
  }
}
