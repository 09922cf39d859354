import { read, readSync } from "node:fs";
import { borrowPiece } from "../../session/piece-pool.js";
import type { Slice } from "./file-slice.js";

// Large files are read on libuv's pool, so that a slow disk does not stall the loop. But every thread's async
// work shares those four threads, and can fill them. So a read that is overdue is made on the loop instead, as
// are all others until the pool moves again. If such a read is slow too, the disk was the cause, and they pause.
const OVERDUE_MS = 10;
const SLOW_READ_MS = 25;
/** For this many times as long as the slow read took. */
const PAUSE_FACTOR = 10;

let overdueReads = 0;
let diskSlowUntil = 0;

type OnRead = (error: Error | null, bytes: Buffer) => void;

/**
 * Reads up to `length` bytes at the slice's position, and calls back once, in a later turn of the loop.
 * @param isPrivate no module will see them, so their buffer can be used again.
 */
export function readSoon({ fd, position }: Slice, length: number, isPrivate: boolean, onRead: OnRead): void {
  const isDiskSlow = (): boolean => performance.now() < diskSlowUntil;
  if (overdueReads > 0 && !isDiskSlow()) return void setImmediate(readOnLoop, fd, position, length, onRead);

  let isOverdue = false;
  const timer = setTimeout(() => {
    if (isDiskSlow()) return void timer.refresh();
    isOverdue = true;
    overdueReads++;
    readOnLoop(fd, position, length, onRead);
  }, OVERDUE_MS);
  // An overdue read may find its descriptor closed or used again. It has a position and a buffer of its own,
  // so it disturbs nothing.
  const target = isPrivate ? borrowPiece(length) : Buffer.allocUnsafeSlow(length);
  read(fd, target, 0, length, position, (error, count, bytes) => {
    clearTimeout(timer);
    if (isOverdue) overdueReads--;
    else onRead(error, count === length ? bytes : bytes.subarray(0, count));
  });
}

function readOnLoop(fd: number, position: number, length: number, onRead: OnRead): void {
  const bytes = Buffer.allocUnsafeSlow(length);
  const start = performance.now();
  let count = 0;
  let failure: Error | null = null;
  try {
    count = readSync(fd, bytes, 0, length, position);
  } catch (error) {
    failure = error as Error;
  }
  const took = performance.now() - start;
  if (took > SLOW_READ_MS) diskSlowUntil = start + took * (1 + PAUSE_FACTOR);
  onRead(failure, bytes.subarray(0, count));
}
