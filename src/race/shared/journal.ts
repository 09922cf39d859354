import { NOTIFIER_BYTES, Notifier } from "../../notifiers/notifier.js";
import { type Guards, TABLE_GUARD } from "./guards.js";

// Carries findings to the loop. A writer never waits for the loop, which may be waiting for a lock that the
// writer holds.
//
//   | notifier | bytes used | lines of JSON |
const TEXT_START = NOTIFIER_BYTES + 4;

export class Journal<Entry> {
  static readonly BYTES = 4 << 20;
  private readonly notifier: Notifier;
  private readonly used: Int32Array;
  private readonly text: Buffer;

  constructor(
    buffer: SharedArrayBuffer,
    private readonly guards: Guards,
  ) {
    this.notifier = new Notifier(buffer);
    this.used = new Int32Array(buffer, NOTIFIER_BYTES, 1);
    this.text = Buffer.from(buffer, TEXT_START);
  }

  /** Returns false if there is no room until the loop has read. */
  append(entry: Entry): boolean {
    const line = `${JSON.stringify(entry)}\n`;
    this.guards.enter(TABLE_GUARD);
    try {
      const start = this.used[0];
      if (start + Buffer.byteLength(line) > this.text.length) return false;
      Atomics.store(this.used, 0, start + this.text.write(line, start));
    } finally {
      this.guards.leave(TABLE_GUARD);
    }
    this.wake();
    return true;
  }

  takeAll(): Entry[] {
    if (this.isEmpty()) return [];
    this.guards.enter(TABLE_GUARD);
    const lines = this.text.toString("utf8", 0, Atomics.exchange(this.used, 0, 0) - 1);
    this.guards.leave(TABLE_GUARD);
    return lines.split("\n").map((line) => JSON.parse(line));
  }

  /** Returns nothing if there is something to take already. */
  waitForEntries(): Promise<unknown> | undefined {
    return this.notifier.waitAsyncUnless(() => !this.isEmpty());
  }

  wake(): void {
    this.notifier.notify();
  }

  private isEmpty(): boolean {
    return Atomics.load(this.used, 0) === 0;
  }
}
