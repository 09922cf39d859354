// The only native calls of `sharedMemory: "server"`, made on event loops alone.
import { closeSync, fchmodSync, ftruncateSync } from "node:fs";
import { createRequire } from "node:module";
import { getSystemErrorName } from "node:util";
import { HeddleError, messageOf } from "../api/errors.js";

/** Only the pages that are written to take memory. */
export const FILE_BYTES = 2 ** 40;
/** A mapping starts at a multiple of the page size, which is at most this. */
export const ALIGNMENT = 65_536;

const MFD_CLOEXEC = 1;
const PROT_READ_WRITE = 3;
const MAP_SHARED_FIXED = 0x11;

/** The part of koffi that is used. It is optional, so its own types may be missing. */
interface Koffi {
  load(path: null): { func(declaration: string): (...args: unknown[]) => number | bigint };
  errno(): number;
}

let libc: Record<"memfd_create" | "mmap", (...args: unknown[]) => number> | undefined;

function unavailable(why: string, cause?: unknown): HeddleError {
  const advice = 'Leave it at "process", and use api.store() for state that spans workers';
  return new HeddleError("HEDDLE_SHM_UNAVAILABLE", `sharedMemory: "server" ${why}. ${advice}`, { cause });
}

function loadLibc(): NonNullable<typeof libc> {
  if (process.platform !== "linux" || !/64|s390x/.test(process.arch)) {
    throw unavailable(`runs on 64-bit Linux only, and this is ${process.platform} on ${process.arch}`);
  }
  let koffi: Koffi;
  try {
    koffi = createRequire(import.meta.url)("koffi");
  } catch (cause) {
    const [reason] = messageOf(cause).split("\n");
    throw unavailable(
      `needs the optional package koffi (npm install koffi), which did not load: ${reason}`,
      cause,
    );
  }
  const library = koffi.load(null);
  const checked = (name: string, parameters: string, result: string) => {
    const call = library.func(`${result} ${name}(${parameters})`);
    return (...args: unknown[]): number => {
      const value = Number(call(...args));
      if (value === -1) throw new Error(`${name} failed with ${getSystemErrorName(-koffi.errno())}`);
      return value;
    };
  };
  return {
    memfd_create: checked("memfd_create", "const char *, unsigned int", "int"),
    mmap: checked("mmap", "void *, size_t, int, int, int, int64_t", "intptr_t"),
  };
}

/**
 * Creates a file of zeroes that has no name in any folder, and returns its descriptor. So only processes that
 * inherit it have it, and the kernel frees it with the last of them, however they end.
 */
export function createMemoryFile(): number {
  let file: number | undefined;
  try {
    libc ??= loadLibc();
    file = libc.memfd_create("heddle", MFD_CLOEXEC);
    fchmodSync(file, 0o600);
    ftruncateSync(file, FILE_BYTES);
    const [one, other] = [mapMemory(file, 0, 1), mapMemory(file, 0, 1)].map(
      (buffer) => new Uint8Array(buffer),
    );
    Atomics.store(one, 0, 1);
    if (Atomics.exchange(other, 0, 0) !== 1) throw new Error("two mappings of a file do not share memory");
    return file;
  } catch (cause) {
    if (file !== undefined) closeSync(file);
    throw cause instanceof HeddleError ? cause : unavailable(`cannot run here: ${messageOf(cause)}`, cause);
  }
}

/**
 * Returns a true SharedArrayBuffer of a part of the file, which crosses to threads like any other.
 *
 * V8 gives a growable buffer whole pages of its own, and unmaps them when it is collected. So the file can be
 * mapped over those pages. If a buffer ever started elsewhere in a page, mmap would refuse.
 */
export function mapMemory(file: number, offset: number, byteLength: number): SharedArrayBuffer {
  if (byteLength === 0) return new SharedArrayBuffer(0);
  libc ??= loadLibc();
  const buffer = new SharedArrayBuffer(byteLength, { maxByteLength: byteLength });
  libc.mmap(new Uint8Array(buffer, 0, 1), byteLength, PROT_READ_WRITE, MAP_SHARED_FIXED, file, offset);
  return buffer;
}
