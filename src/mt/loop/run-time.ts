/** About this many of the latest requests count. */
const MEMORY = 64;

/** How long a module's requests have lately kept their threads from taking others. It decides only who is woken when. */
export class RunTime {
  usualMs = Infinity;
  private count = 0;

  note(ms: number): void {
    if (this.count < MEMORY) this.count++;
    this.usualMs = this.count === 1 ? ms : this.usualMs + (ms - this.usualMs) / this.count;
  }
}
