import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { HeddleError, messageOf } from "../api/errors.js";
import { countLimit } from "../diagnostics/limit-counts.js";

/** Counts the bytes that temporary files hold against a limit. */
export class SpoolBudget {
  used = 0;

  constructor(private readonly limit: number) {}

  take(bytes: number): void {
    if (this.used + bytes > this.limit) {
      countLimit("totalSpool");
      throw new HeddleError(
        "HEDDLE_SPOOL_FAILED",
        `Temporary files have reached limits.totalSpool (${this.limit} bytes)`,
      );
    }
    this.used += bytes;
  }
}

function spoolFailure(cause: unknown): HeddleError {
  const message = `Cannot write a temporary file in ${tmpdir()}: ${messageOf(cause)}`;
  return new HeddleError("HEDDLE_SPOOL_FAILED", message, { cause });
}

/** A private, append-only file. Unless it is given a path to keep, it is unlinked at once, so that no crash leaves it behind. */
export class TempFile {
  readonly fd: number;
  readonly path: string;
  size = 0;
  private isOpen = true;
  private closed = false;

  constructor(
    private readonly budget: SpoolBudget,
    private readonly keptPath?: string,
  ) {
    this.path = keptPath ?? join(tmpdir(), `heddle-${crypto.randomUUID()}`);
    try {
      this.fd = openSync(this.path, "wx+", 0o600);
    } catch (cause) {
      throw spoolFailure(cause);
    }
    if (!keptPath) this.unlink();
  }

  /** If this throws, the file's size and content are as before. */
  append(bytes: Uint8Array): void {
    // The descriptor of a closed file may by now be another's.
    if (!this.isOpen)
      throw new HeddleError("HEDDLE_SESSION_ENDED", "This temporary file's request has ended");
    this.budget.take(bytes.length);
    try {
      for (let done = 0; done < bytes.length; ) {
        done += writeSync(this.fd, bytes, done, bytes.length - done, this.size + done);
      }
    } catch (cause) {
      this.budget.used -= bytes.length;
      throw spoolFailure(cause);
    }
    this.size += bytes.length;
  }

  readInto(target: Uint8Array, position: number): void {
    for (let done = 0; done < target.length; ) {
      const count = readSync(this.fd, target, done, target.length - done, position + done);
      if (count === 0) throw new HeddleError("HEDDLE_SPOOL_FAILED", "A temporary file was cut short");
      done += count;
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.budget.used -= this.size;
    this.closeDescriptor();
    if (this.keptPath) this.unlink();
  }

  /** Ends the writing. A file with a path to keep stays until `close`. */
  closeDescriptor(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    try {
      closeSync(this.fd);
    } catch {
      // A module closed the descriptor that it was lent.
    }
  }

  private unlink(): void {
    try {
      unlinkSync(this.path);
    } catch {
      // A module moved the file to keep it.
    }
  }
}
