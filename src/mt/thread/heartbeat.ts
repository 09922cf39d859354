import { HEARTBEAT_MS, type ThreadMemory, ThreadWord } from "../layout.js";

/** Shows the loop that this thread's event loop turns, which tells a request that only awaits from a stuck thread. */
export class Heartbeat {
  /** Called on each beat. */
  onBeat: (() => void) | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly memory: ThreadMemory) {}

  beat(): void {
    this.memory.increment(ThreadWord.Heartbeat);
    this.onBeat?.();
  }

  /** Beats by a timer for as long as `isNeeded()` holds. */
  keepUp(isNeeded: () => boolean): void {
    this.timer ??= setInterval(() => {
      this.beat();
      if (isNeeded()) return;
      clearInterval(this.timer);
      this.timer = undefined;
    }, HEARTBEAT_MS).unref();
  }
}
