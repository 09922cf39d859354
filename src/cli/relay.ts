// Workers write to the controller, which is the one writer of the real output. So lines never mix.
import type { Readable } from "node:stream";
import { isLogLine } from "../diagnostics/plain-line.js";
import { stdio } from "../diagnostics/stdio.js";

const NEWLINE = 10;
/** Text with no line end is passed on after this long, unless it looks like the start of a long line. */
const PROMPT_MS = 1000;
const PROMPT_SIZE = 1024;
const MAX_LINE = 256 * 2 ** 20;

/** Reads a pipe as fast as it fills, and passes it on in whole lines. */
export function relayLines(pipe: Readable, write: (lines: Buffer) => void): void {
  let held: Buffer[] = [];
  let size = 0;
  let timer: NodeJS.Timeout | undefined;
  const take = (): Buffer => {
    const bytes = held.length === 1 ? held[0] : Buffer.concat(held);
    held = [];
    size = 0;
    return bytes;
  };
  pipe.on("data", (chunk: Buffer) => {
    clearTimeout(timer);
    const end = chunk.lastIndexOf(NEWLINE) + 1;
    if (end > 0) {
      held.push(chunk.subarray(0, end));
      write(take());
    }
    if (end === chunk.length) return;
    held.push(chunk.subarray(end));
    size += chunk.length - end;
    if (size > MAX_LINE) write(take());
    else if (size < PROMPT_SIZE && held[0][0] !== "{".charCodeAt(0))
      timer = setTimeout(() => write(take()), PROMPT_MS);
  });
  pipe.on("error", () => {});
  pipe.once("close", () => {
    clearTimeout(timer);
    if (size === 0) return;
    const rest = take();
    // Its writer died in the middle of it.
    if (isLogLine(rest)) stdio("stdout").drop(rest);
    else write(Buffer.concat([rest, Buffer.of(NEWLINE)]));
  });
}
