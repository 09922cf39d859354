// The global of the same name is a getter.
import { performance } from "node:perf_hooks";

/** A timeout that is moved for every request and seldom passes: moving it later touches no timer. */
export class Deadline {
  private at = Infinity;
  private setAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private timerAt = Infinity;

  constructor(private readonly onPassed: () => void) {}

  /** How long ago it was last set. */
  get elapsed(): number {
    return performance.now() - this.setAt;
  }

  set(ms: number): void {
    this.setAt = performance.now();
    this.at = this.setAt + ms;
    if (this.at < this.timerAt) this.startTimer();
  }

  clear(): void {
    this.at = Infinity;
  }

  dispose(): void {
    clearTimeout(this.timer);
    this.at = Infinity;
    this.timerAt = -Infinity;
  }

  private startTimer(): void {
    clearTimeout(this.timer);
    this.timerAt = this.at;
    const delay = Math.min(Math.ceil(this.at - performance.now()), 2 ** 31 - 1);
    // If the loop was held up, what came in meanwhile is read first.
    this.timer = setTimeout(() => setImmediate(() => this.check()), Math.max(1, delay)).unref();
  }

  private check(): void {
    if (this.timerAt === -Infinity) return;
    this.timerAt = Infinity;
    if (performance.now() >= this.at) this.onPassed();
    else if (this.at !== Infinity) this.startTimer();
  }
}
