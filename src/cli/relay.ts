// Workers write to the controller, which is the one writer of the real output. So lines never mix.
import type { Readable } from "node:stream";
import { ByteStash } from "../core/http/byte-stash.js";
import { readLent } from "../core/http/lent-reads.js";
import { isLogLine } from "../diagnostics/plain-line.js";
import { stdio } from "../diagnostics/stdio.js";

const NEWLINE = 10;
/** Text with no line end is passed on after this long, unless it looks like the start of a long line. */
const PROMPT_MS = 1000;
const PROMPT_SIZE = 1024;
const MAX_LINE = 256 * 2 ** 20;
/** Room that a longer line took is given back. */
const KEPT_BYTES = 2 ** 20;

/**
 * Reads a pipe as fast as it fills, and passes it on in whole lines, which are only lent. It allocates nothing
 * meanwhile: at the full rate of a log, garbage would take several times `maxLogBuffer`.
 */
export function relayLines(pipe: Readable, write: (lines: Buffer) => void): void {
  const held = new ByteStash();
  let timer: NodeJS.Timeout | undefined;
  const take = (): Buffer => {
    const bytes = held.bytes.subarray(0, held.size);
    if (held.bytes.length > KEPT_BYTES) held.clear();
    held.size = 0;
    return bytes;
  };
  readLent(pipe, (chunk, length) => {
    clearTimeout(timer);
    const end = chunk.lastIndexOf(NEWLINE, length - 1) + 1;
    if (end > 0) {
      held.append(chunk, 0, end);
      write(take());
    }
    if (end === length) return;
    held.append(chunk, end, length);
    if (held.size > MAX_LINE) write(take());
    else if (held.size < PROMPT_SIZE && held.bytes[0] !== "{".charCodeAt(0))
      timer = setTimeout(() => write(take()), PROMPT_MS);
  });
  pipe.on("error", () => {});
  pipe.once("close", () => {
    clearTimeout(timer);
    if (held.size === 0) return;
    const rest = take();
    // Its writer died in the middle of it.
    if (isLogLine(rest)) stdio("stdout").drop(rest);
    else write(Buffer.concat([rest, Buffer.of(NEWLINE)]));
  });
}
