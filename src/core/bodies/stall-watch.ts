import { messageOf } from "../../api/errors.js";
import type { Log } from "../../api/log.js";
import type { Core } from "../core.js";
import type { Backlog } from "./backlog.js";

const TICK_MS = 20;
/** How long a response stays full before its client counts as stalled; one tick if others need the thread. */
const PATIENCE_MS = 200;

/** Tells a client that keeps up, which causes no disk writes, from a stalled one, whose data is spooled. */
export class StallWatch {
  private timer: NodeJS.Timeout | undefined;
  private fullFor = 0;
  private stalled = false;
  private spoolFailed = false;

  constructor(
    private readonly owner: {
      readonly core: Core;
      readonly log: Log;
      readonly inDemand: boolean;
      readonly mustEconomize: boolean;
    },
    private readonly pump: () => void,
  ) {}

  whileFull(backlog: Backlog): void {
    if (this.stalled || this.owner.mustEconomize) this.spill(backlog);
    else this.timer ??= setInterval(() => this.tick(), TICK_MS);
  }

  whileNotFull(caughtUp: boolean): void {
    this.fullFor = 0;
    this.stop();
    if (caughtUp) this.stalled = this.spoolFailed = false;
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private tick(): void {
    this.fullFor += TICK_MS;
    if (this.fullFor < PATIENCE_MS && !this.owner.inDemand) return;
    this.stop();
    this.stalled = true;
    this.pump();
  }

  private spill(backlog: Backlog): void {
    if (this.spoolFailed) return;
    const { core, log } = this.owner;
    try {
      backlog.spill(core.spool, core.config.limits.respSpool, this.owner.mustEconomize);
    } catch (error) {
      // Nothing is lost: the handler waits for its client instead.
      this.spoolFailed = true;
      log.warn("Cannot spool a stalled response: %s", messageOf(error));
    }
  }
}
