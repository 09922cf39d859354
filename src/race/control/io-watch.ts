// A request that awaits I/O looks as idle as one that awaits only a timer. This tells them apart, so that virtual
// time does not jump past an answer that is on its way.
import { createHook } from "node:async_hooks";
import type { Checker } from "../check/checker.js";
import { currentActor } from "../check/current-actor.js";
import { callerSite } from "../reports/sites.js";

/** These can call back at any time, for as long as they are open. */
const HANDLE = /^(?:TCP|TCPSERVER|PIPE|PIPESERVER|UDP|PROCESS|FSEVENT)WRAP$|^WORKER$/;
/** These call back once. */
const ONE_SHOT = /REQ|QUERYWRAP|CONNECTWRAP|WRITEWRAP|SHUTDOWNWRAP|SENDWRAP/;
const HARMLESS =
  /^(?:PROMISE|TickObject|Microtask|Timeout|Immediate|FILEHANDLE|RANDOMBYTESREQUEST|HEDDLE_\w+)$/;

export class IoWatch {
  /** Checked code in this thread has opened a socket, a process or a worker. */
  hasHandles = false;
  /** By async id: the actor that started it. */
  private readonly pending = new Map<number, object>();
  private readonly oneShots = new Set<number>();
  private readonly hook = createHook({
    init: (id, type, _, resource) => this.started(id, type, resource),
    before: (id) => this.oneShots.delete(id) && this.pending.delete(id),
  });

  constructor(private readonly checker: Checker) {
    this.hook.enable();
  }

  isUnderWayFor(actor: object): boolean {
    for (const starter of this.pending.values()) if (starter === actor) return true;
    return false;
  }

  forget(actor: object): void {
    for (const [id, starter] of this.pending)
      if (starter === actor) this.pending.delete(id) && this.oneShots.delete(id);
  }

  close(): void {
    this.hook.disable();
  }

  private started(id: number, type: string, resource: object): void {
    if (HARMLESS.test(type) || "runInAsyncScope" in resource) return;
    const { checker } = this;
    const actor = currentActor();
    if (actor?.state !== checker.state && checker.isLoop && !checker.isStarting) return;
    if (HANDLE.test(type) && callerSite(true) !== undefined) {
      this.hasHandles = true;
      checker.scheduler?.noteBackground();
    } else if (actor?.agenda !== undefined && (!checker.isLoop || callerSite(true) !== undefined)) {
      this.pending.set(id, actor);
      if (ONE_SHOT.test(type)) this.oneShots.add(id);
    }
  }
}
