import { closeSync, openSync } from "node:fs";
import { devNull } from "node:os";

/** Enough to read a file while other threads open some too. */
const SPARE = 4;

/** The system's error if this process is out of file descriptors, or nearly. */
export function descriptorShortage(): Error | undefined {
  const opened: number[] = [];
  try {
    while (opened.length < SPARE) opened.push(openSync(devNull, "r"));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "EMFILE" || code === "ENFILE") return error as Error;
  } finally {
    for (const fd of opened) closeSync(fd);
  }
  return undefined;
}
