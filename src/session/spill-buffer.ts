import { checkInteger, checkTextOrBytes } from "../api/arguments.js";
import type { BodyBuffer } from "../api/body.js";
import { HeddleError } from "../api/errors.js";
import { SpoolBudget, TempFile } from "./temp-file.js";

export const MEMORY_LIMIT = 1024 * 1024;
const NOTHING = new Uint8Array(0);

const abandonedFiles = new FinalizationRegistry<TempFile>((file) => file.close());

export const toBytes = (data: string | Uint8Array): Uint8Array =>
  typeof data === "string" ? Buffer.from(data) : data;

/** Bytes in memory up to a limit, and in a temporary file past it. */
export class SpillBuffer implements BodyBuffer {
  size = 0;
  private memory = NOTHING;
  private file: TempFile | undefined;
  private disposed = false;

  constructor(
    private readonly budget = new SpoolBudget(Infinity),
    private readonly memoryLimit = MEMORY_LIMIT,
  ) {}

  get memoryBytes(): number {
    return this.memory.length;
  }

  /** Moves to a file now, if it holds more than `bytes` in memory. */
  leaveMemory(bytes: number): void {
    if (this.size > bytes) this.moveToFile();
  }

  read(offset: number, length: number): Uint8Array {
    checkInteger("A body buffer's offset", offset);
    checkInteger("A body buffer's length", length);
    this.checkOpen();
    const bytes = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, this.size - offset)));
    if (this.file) this.file.readInto(bytes, offset);
    else bytes.set(this.memory.subarray(offset, offset + bytes.length));
    return bytes;
  }

  append(data: string | Uint8Array): void {
    checkTextOrBytes("What is appended to a body buffer", data);
    this.checkOpen();
    const bytes = toBytes(data);
    const size = this.size + bytes.length;
    if (this.file || size > this.memoryLimit) {
      this.moveToFile().append(bytes);
    } else {
      if (size > this.memory.length) this.grow(size);
      this.memory.set(bytes, this.size);
    }
    this.size = size;
  }

  reset(): void {
    if (this.file) abandonedFiles.unregister(this);
    this.file?.close();
    this.file = undefined;
    this.memory = NOTHING;
    this.size = 0;
  }

  fd(): number {
    this.checkOpen();
    return this.moveToFile().fd;
  }

  dispose(): void {
    this.reset();
    this.disposed = true;
  }

  private checkOpen(): void {
    if (this.disposed) throw new HeddleError("HEDDLE_SESSION_ENDED", "This body buffer's request has ended");
  }

  private grow(size: number): void {
    const larger = new Uint8Array(Math.min(this.memoryLimit, Math.max(size, this.memory.length * 2)));
    larger.set(this.memory);
    this.memory = larger;
  }

  private moveToFile(): TempFile {
    if (this.file) return this.file;
    const file = new TempFile(this.budget);
    try {
      file.append(this.memory.subarray(0, this.size));
    } catch (error) {
      file.close();
      throw error;
    }
    abandonedFiles.register(this, file, this);
    this.memory = NOTHING;
    this.file = file;
    return file;
  }
}
