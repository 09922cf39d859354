import type { LoopSession } from "../../api/session.js";
import { isPromiseLike } from "../../session/handler-outcome.js";
import type { HookHost } from "../hooks/hook-host.js";
import type { LoadedModule } from "../modules/loaded-module.js";

export interface EventOwner extends HookHost<LoopSession> {
  handlerFailed(status: number): void;
}

/** Calls a module outside any hook or handler. If it throws, the request fails. */
export function callOrFail(
  owner: EventOwner,
  module: LoadedModule,
  where: string,
  callback: (session: LoopSession) => unknown,
): void {
  const fail = (error: unknown): void => owner.handlerFailed(owner.reportThrow(module, error, where));
  try {
    const result = owner.call(callback, undefined, owner.sessionOf(module));
    if (isPromiseLike(result)) result.then(undefined, fail);
  } catch (error) {
    fail(error);
  }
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
      callOrFail(this.owner, module, `Event ${name}`, (session) =>
        module.definition.events?.[name](session, arg),
      );
    }
  }
}
