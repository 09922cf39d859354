// Writes log lines without ever blocking, throwing or keeping more than a limit.
import { countLimit } from "./limit-counts.js";
import { isLogLine, plainLine } from "./plain-line.js";

/** Returns how many bytes it took, which is 0 while the reader is behind. Throws if it cannot write at all. */
export type Sink = (data: string | Uint8Array) => number;

const NEWLINE = 10;
const RETRY_MS = 2;
const STALLED_RETRY_MS = 50;
/** A pipe takes a write of this size whole or not at all, even if other processes write to it too. */
const ATOMIC_SIZE = 4096;
/** What a waiting chunk costs besides its bytes. */
const OVERHEAD = 128;
/** Code that logs in a long loop gives the timer no turn, so writes retry too, each time this much more waits. */
const RETRY_BYTES = 32 * 1024;
const LOSS_LINE = /"lost":(\d+),"msg":"\1 log line/g;

const endsLine = (data: string | Uint8Array): boolean =>
  data.at(-1) === (typeof data === "string" ? "\n" : NEWLINE);

export class Output {
  /** The bytes that may wait in each output. A single larger write is still accepted. */
  static limit = 16 * 2 ** 20;
  /** Lines that were dropped and not yet reported. */
  lost = 0;
  #queue: Buffer[] = [];
  #next = 0;
  #waiting = 0;
  #sinceRetry = 0;
  #timer: NodeJS.Timeout | undefined;
  /** The last write that was accepted did not end its line. */
  #midLine = false;
  /** A write failed part-way, so the destination ends in half a line. */
  #torn = false;

  /** @param fallback takes what `sink` fails to write. */
  constructor(
    private readonly sink: Sink,
    private readonly fallback?: () => Output,
  ) {}

  get waiting(): number {
    return this.#waiting;
  }

  /** Bytes are only lent, to this and by this to the sink. */
  write(data: string | Uint8Array): void {
    if (data.length === 0) return;
    this.#sinceRetry += data.length;
    if (this.#waiting > 0 && this.#sinceRetry > RETRY_BYTES) this.flush();
    if (this.#waiting > 0 && this.#waiting + data.length > Output.limit) return this.drop(data);
    if (this.#waiting === 0) this.#reportLoss();
    const chunk =
      this.#midLine && isLogLine(data) ? Buffer.concat([Buffer.of(NEWLINE), Buffer.from(data)]) : data;
    this.#midLine = !endsLine(data);
    if (this.#waiting > 0) this.#enqueue(Buffer.from(chunk));
    else this.#writeNow(chunk);
  }

  /** Counts lines as lost. */
  drop(data: string | Uint8Array): void {
    // No copy is made: a stalled output drops at the full rate of the log, and garbage is memory too.
    const text = typeof data === "string" ? data : Buffer.from(data.buffer, data.byteOffset, data.length);
    let lines = endsLine(data) ? 0 : 1;
    for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) lines++;
    // A worker's own report of a loss stands for the lines that it counted.
    for (const [, earlier] of text.includes('"lost":') ? `${text}`.matchAll(LOSS_LINE) : []) {
      this.lost += Number(earlier);
      lines--;
    }
    this.lost += lines;
    countLimit("maxLogBuffer", lines);
  }

  /** Writes what the reader will take now. */
  flush(): void {
    const before = this.#waiting;
    this.#sinceRetry = 0;
    for (; this.#next < this.#queue.length; this.#next++) {
      const chunk = this.#queue[this.#next];
      const taken = this.#offer(chunk);
      this.#waiting -= taken;
      if (taken < chunk.length) {
        this.#queue[this.#next] = chunk.subarray(taken);
        break;
      }
      this.#waiting -= OVERHEAD;
    }
    if (this.#next * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#next);
      this.#next = 0;
    }
    if (this.#waiting === 0) this.#reportLoss();
    else this.#retry(this.#waiting < before ? RETRY_MS : STALLED_RETRY_MS);
  }

  /** Gives up on what waits, and counts it as lost. */
  abandon(): void {
    for (const chunk of this.#queue.splice(0).slice(this.#next)) this.drop(chunk);
    this.#next = this.#waiting = 0;
  }

  #writeNow(chunk: string | Uint8Array): void {
    const taken = this.#offer(chunk);
    if (taken < Buffer.byteLength(chunk)) this.#enqueue(Buffer.from(chunk).subarray(taken));
  }

  #enqueue(chunk: Buffer): void {
    this.#queue.push(chunk);
    this.#waiting += chunk.length + OVERHEAD;
    this.#retry(RETRY_MS);
  }

  #retry(ms: number): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.flush();
    }, ms);
  }

  /** Returns how many bytes are dealt with: written, handed to the fallback, or dropped. */
  #offer(chunk: string | Uint8Array): number {
    let rest = chunk;
    let taken = 0;
    try {
      if (this.#torn && this.sink("\n") === 0) return 0;
      this.#torn = false;
      while (rest.length > 0) {
        const count = this.sink(typeof rest === "string" ? rest : rest.subarray(0, endOfBatch(rest)));
        taken += count;
        if (count === 0 || count === Buffer.byteLength(rest)) break;
        rest = (typeof rest === "string" ? Buffer.from(rest) : rest).subarray(count);
      }
      return taken;
    } catch {
      const bytes = Buffer.from(chunk);
      const lineStart = bytes.subarray(0, taken).lastIndexOf(NEWLINE) + 1;
      this.#torn ||= lineStart < taken;
      if (this.fallback) this.fallback().write(bytes.subarray(lineStart));
      else this.drop(bytes.subarray(lineStart));
      return bytes.length;
    }
  }

  #reportLoss(): void {
    if (this.lost === 0) return;
    const notice = Buffer.from(`${this.#midLine || this.#torn ? "\n" : ""}${lossLine(this.lost)}`);
    try {
      const taken = this.sink(notice);
      if (taken === 0) return this.#retry(STALLED_RETRY_MS);
      this.lost = 0;
      this.#midLine = this.#torn = false;
      if (taken < notice.length) this.#enqueue(notice.subarray(taken));
    } catch {
      // The count stands until a write succeeds or the process ends.
    }
  }
}

export function lossLine(lost: number): string {
  return plainLine("warn", { lost }, [
    `${lost} log line(s) were dropped, because they could not be written in time`,
  ]);
}

/** Whole lines up to the atomic size, or one longer line. */
function endOfBatch(bytes: Uint8Array): number {
  if (bytes.length <= ATOMIC_SIZE) return bytes.length;
  return bytes.lastIndexOf(NEWLINE, ATOMIC_SIZE - 1) + 1 || bytes.length;
}
