import { closeSync, constants, fstatSync, openSync, type Stats } from "node:fs";

/** Part of an open file that is waiting to be sent. */
export interface Slice {
  readonly fd: number;
  position: number;
  remaining: number;
  close(): void;
}

export class FileSlice implements Slice {
  position = 0;
  remaining: number;

  constructor(
    readonly fd: number,
    readonly stats: Stats,
  ) {
    this.remaining = stats.size;
  }

  /** Returns false if the file has no such part. */
  narrow(start: number, size = this.stats.size - start): boolean {
    this.position = start;
    this.remaining = size;
    return size >= 0 && start + size <= this.stats.size;
  }

  close(): void {
    closeSync(this.fd);
  }
}

/** Returns nothing unless the path is a regular file, and throws the system's error if it cannot be opened. */
export function openFileOrThrow(path: string): FileSlice | undefined {
  // Without O_NONBLOCK, opening a named pipe would hang the loop.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const stats = fstatSync(fd);
  if (stats.isFile()) return new FileSlice(fd, stats);
  closeSync(fd);
  return undefined;
}

/** Returns nothing unless the path is a regular file that can be read. */
export function openFile(path: string): FileSlice | undefined {
  try {
    return openFileOrThrow(path);
  } catch {
    return undefined;
  }
}

/** Opens the file behind a descriptor again, since Node has no dup(). */
export const reopenFile = (fd: number): FileSlice | undefined => openFile(`/dev/fd/${fd}`);
