// Every word of memory that the loop and a pool's threads share is named in this file.
import { availableParallelism } from "node:os";
import { ByteRing } from "../notifiers/byte-ring.js";
import { JobQueue } from "../notifiers/job-queue.js";
import { Notifier } from "../notifiers/notifier.js";

const CACHE_LINE = 64;

export const CORES = availableParallelism();
/** While a pool has requests in slots, the loop looks at it this often even if nobody notifies it. */
export const TICK_MS = 10;
/** How long a request has to unwind once it is late. */
export const GRACE_MS = 2000;
/** A thread with unfinished requests shows this often that its event loop turns. */
export const HEARTBEAT_MS = 100;

/** Milliseconds on a clock that all threads share. */
export function clock(): number {
  const time = process.hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

// A slot holds one request from when it is queued until its thread finishes or parks it:
//
//   | numbers | words | head | peer (JSON) | extras (JSON) | body, if all of it is here and fits |
//   0         32      128
//
// The loop fills it before queueing it, and does not write to it again.
const SLOT_BYTES = 16 * 1024 + CACHE_LINE;
const SLOT_HEADER_BYTES = 128;
export const SLOT_ROOM = SLOT_BYTES - SLOT_HEADER_BYTES;

export enum SlotNumber {
  SessionId,
  ContentLength,
  /** See `RunTime`. */
  UsualMs,
  /** The thread writes this, by `clock`. */
  StartedAt,
}

export enum SlotWord {
  /** Counts the pool's jobs, and wraps. It names the job in records and commands. */
  JobId = 8,
  Module,
  Scope,
  /** For `frameWhole`. */
  Framing,
  HeadBytes,
  PeerBytes,
  ExtrasBytes,
  BodyBytes,
  /** Whether the loop had the whole body when it queued the request. */
  BodyComplete,
}

/** For a length: the thing is not in the slot, or is not known. */
export const ABSENT = -1;

export const wordAt = (slot: number, word: SlotWord): number => slot * (SLOT_BYTES / 4) + word;
export const numberAt = (slot: number, number: SlotNumber): number => slot * (SLOT_BYTES / 8) + number;
export const contentAt = (slot: number): number => slot * SLOT_BYTES + SLOT_HEADER_BYTES;

/** Handlers with a concurrency of 1 share this queue. Every other handler has its own. */
export const EXCLUSIVE_QUEUE = 0;

/** Stands for a queue in a set of them. Sets only guide wake-ups, so two queues may share a bit. */
export const queueBit = (queue: number): number => 1 << (queue & 31);

/** Where one of a pool's threads waits for work, and says what it would take: | notifier | accepts | parked | */
export class Waiter extends Notifier {
  private readonly hints: Int32Array;

  constructor(buffer: SharedArrayBuffer, byteOffset: number) {
    super(buffer, byteOffset);
    this.hints = new Int32Array(buffer, byteOffset + 8, 2);
  }

  /** The `queueBit`s of the queues that its thread has room for. */
  get accepts(): number {
    return Atomics.load(this.hints, 0);
  }

  /** How many requests its thread has parked. */
  get parked(): number {
    return Atomics.load(this.hints, 1);
  }

  publish(accepts: number, parked: number): void {
    Atomics.store(this.hints, 0, accepts);
    Atomics.store(this.hints, 1, parked);
  }
}

export interface PoolBuffers {
  slotCount: number;
  maxThreads: number;
  queues: SharedArrayBuffer[];
  slots: SharedArrayBuffer;
  notifiers: SharedArrayBuffer;
}

/** What a pool's threads all share with the loop. Pages that are never touched cost nothing. */
export class PoolMemory {
  readonly queues: JobQueue[];
  /** Threads notify it when the loop has records to read. */
  readonly loopNotifier: Notifier;
  /** By a thread's index, which passes to its successor. */
  readonly waiters: Waiter[];
  readonly bytes: Buffer;
  readonly words: Int32Array;
  readonly numbers: Float64Array;
  private readonly indexLimit: Int32Array;

  static allocate(slotCount: number, maxThreads: number, queueCount: number): PoolMemory {
    return new PoolMemory({
      slotCount,
      maxThreads,
      queues: Array.from({ length: queueCount }, () => JobQueue.allocate(slotCount)),
      slots: new SharedArrayBuffer(slotCount * SLOT_BYTES),
      notifiers: new SharedArrayBuffer((2 + maxThreads) * CACHE_LINE),
    });
  }

  constructor(readonly buffers: PoolBuffers) {
    const { slotCount, maxThreads, queues, slots, notifiers } = buffers;
    this.queues = queues.map((queue) => new JobQueue(queue, slotCount));
    this.loopNotifier = new Notifier(notifiers);
    this.indexLimit = new Int32Array(notifiers, CACHE_LINE, 1);
    this.waiters = Array.from({ length: maxThreads }, (_, i) => new Waiter(notifiers, (2 + i) * CACHE_LINE));
    this.bytes = Buffer.from(slots);
    this.words = new Int32Array(slots);
    this.numbers = new Float64Array(slots);
  }

  /** No thread has an index as high as this. */
  get waitersInUse(): number {
    return Atomics.load(this.indexLimit, 0);
  }

  set waitersInUse(count: number) {
    Atomics.store(this.indexLimit, 0, count);
  }

  /** How many entries wait in all the queues, cancelled ones among them. */
  get queued(): number {
    const { queues } = this;
    let count = 0;
    for (let queue = 0; queue < queues.length; queue++) count += queues[queue].length;
    return count;
  }

  /** The `queueBit`s of the queues that are not empty. */
  get queuesWithWork(): number {
    const { queues } = this;
    let bits = 0;
    for (let queue = 0; queue < queues.length; queue++) if (queues[queue].length > 0) bits |= queueBit(queue);
    return bits;
  }
}

// One thread shares with the loop a ring of records out, a ring of body bytes in, and these words:
//
//   | notifier | ThreadWord... |
export enum ThreadWord {
  /** How many commands the loop has posted, so that the thread can poll its port for the price of a load. */
  Commands = 2,
  /** The loop has body bytes that did not fit in the ring. */
  FeedBlocked,
  /** The thread writes these two. */
  State,
  Heartbeat,
}

export enum ThreadState {
  /** In none of its requests' first steps. It may have parked ones. */
  Idle,
  Running,
  /** Time in these two is the client's, and does not count against the run deadline. */
  Reading,
  Writing,
  Locked,
  Sleeping,
  /** Waiting for the loop's answer. */
  Calling,
}

const RING_BYTES = 1024 * 1024;

export interface ThreadBuffers {
  control: SharedArrayBuffer;
  records: SharedArrayBuffer;
  body: SharedArrayBuffer;
}

export class ThreadMemory {
  /** Whatever a request blocks its thread for, it waits here. */
  readonly notifier: Notifier;
  readonly records: ByteRing;
  readonly body: ByteRing;
  private readonly words: Int32Array;

  /** @param largestRecord must fit in the ring twice over. */
  static allocate(largestRecord: number): ThreadMemory {
    return new ThreadMemory({
      control: new SharedArrayBuffer(CACHE_LINE),
      records: ByteRing.allocate(Math.max(RING_BYTES, 2 ** Math.ceil(Math.log2(largestRecord * 2)))),
      body: ByteRing.allocate(RING_BYTES),
    });
  }

  constructor(readonly buffers: ThreadBuffers) {
    this.notifier = new Notifier(buffers.control);
    this.words = new Int32Array(buffers.control);
    this.records = new ByteRing(buffers.records);
    this.body = new ByteRing(buffers.body);
  }

  get(word: ThreadWord): number {
    return Atomics.load(this.words, word);
  }

  set(word: ThreadWord, value: number): void {
    Atomics.store(this.words, word, value);
  }

  increment(word: ThreadWord): void {
    Atomics.add(this.words, word, 1);
  }

  /** The loop waits for half of the ring, not for any room at all, so that it refills in large steps. */
  get wantsFeeding(): boolean {
    return this.get(ThreadWord.FeedBlocked) !== 0 && this.body.writable >= this.body.capacity / 2;
  }
}
