import type { RequestTag } from "../../session/race-probe.js";

// The method and URI of recent requests, so that a report can name one that has ended. Each row is
//
//   | request id | length | text |
const ROWS = 8192;
const ROW_BYTES = 256;
const TEXT = 8;

export class RequestLines {
  static readonly BYTES = ROWS * ROW_BYTES;
  private readonly words: Int32Array;
  private readonly bytes: Buffer;

  constructor(buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer);
    this.bytes = Buffer.from(buffer);
  }

  remember(id: number, { method, uri }: RequestTag): void {
    const row = (id % ROWS) * ROW_BYTES;
    if (this.words[row / 4] === id) return;
    Atomics.store(this.words, row / 4, 0);
    this.words[row / 4 + 1] = this.bytes.write(`${method} ${uri}`, row + TEXT, ROW_BYTES - TEXT);
    Atomics.store(this.words, row / 4, id);
  }

  recall(id: number): string | null {
    const row = (id % ROWS) * ROW_BYTES;
    if (Atomics.load(this.words, row / 4) !== id) return null;
    const line = this.bytes.toString("utf8", row + TEXT, row + TEXT + this.words[row / 4 + 1]);
    return Atomics.load(this.words, row / 4) === id ? line : null;
  }
}
