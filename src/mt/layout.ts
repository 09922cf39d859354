// Every word of memory that the loop and a pool's threads share is named in this file.
import { availableParallelism } from "node:os";
import { ByteRing } from "../notifiers/byte-ring.js";
import { JobQueue } from "../notifiers/job-queue.js";
import { Notifier } from "../notifiers/notifier.js";

const CACHE_LINE = 64;

export const CORES = availableParallelism();
/** While a pool has requests, the loop looks at it this often even if nobody rings. */
export const TICK_MS = 10;

/** Milliseconds on a clock that all threads share. */
export function clock(): number {
  const time = process.hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

// A slot holds one request from when it is queued until its thread lets go:
//
//   | numbers | words | head (Latin-1) | extras (JSON) | body, if all of it is here and fits |
//   0         40      128
//
// The loop fills it before queueing it, and from then on writes only `aborted` and `paused`.
const SLOT_BYTES = 16 * 1024 + CACHE_LINE;
const SLOT_HEADER_BYTES = 128;
export const SLOT_ROOM = SLOT_BYTES - SLOT_HEADER_BYTES;

export enum SlotNumber {
  SessionId,
  ContentLength,
  /** See `RunTime`. */
  UsualMs,
  /** The thread writes these two, by `clock`. */
  StartedAt,
  EndedAt,
}

export enum SlotWord {
  Module = 10,
  Scope,
  HeadBytes,
  ExtrasBytes,
  BodyBytes,
  Aborted,
  /** The client is behind, so the thread must not send more. */
  Paused,
}

/** For a length: the thing is not in the slot, or is not known. */
export const ABSENT = -1;

export interface PoolBuffers {
  slotCount: number;
  seatCount: number;
  queue: SharedArrayBuffer;
  slots: SharedArrayBuffer;
  bells: SharedArrayBuffer;
}

/** What a pool's threads all share with the loop. Pages that are never touched cost nothing. */
export class PoolMemory {
  readonly queue: JobQueue;
  /** Threads ring it when the loop has records to read. */
  readonly doorbell: Notifier;
  /** An idle thread waits at its seat. */
  readonly seats: Notifier[];
  readonly bytes: Buffer;
  readonly words: Int32Array;
  readonly numbers: Float64Array;

  static allocate(slotCount: number, seatCount: number): PoolMemory {
    return new PoolMemory({
      slotCount,
      seatCount,
      queue: JobQueue.allocate(slotCount),
      slots: new SharedArrayBuffer(slotCount * SLOT_BYTES),
      bells: new SharedArrayBuffer((1 + seatCount) * CACHE_LINE),
    });
  }

  constructor(readonly buffers: PoolBuffers) {
    const { slotCount, seatCount, queue, slots, bells } = buffers;
    this.queue = new JobQueue(queue, slotCount);
    this.doorbell = new Notifier(bells);
    this.seats = Array.from({ length: seatCount }, (_, seat) => new Notifier(bells, (1 + seat) * CACHE_LINE));
    this.bytes = Buffer.from(slots);
    this.words = new Int32Array(slots);
    this.numbers = new Float64Array(slots);
  }

  /**
   * Wakes the idle thread in the lowest seat. Using the same few threads keeps them warm, and lets the
   * rest stay idle long enough to retire. Gives the seat, or -1.
   */
  wakeOne(seatLimit = Infinity): number {
    const { seats } = this;
    for (let seat = 0; seat < seats.length && seat < seatLimit; seat++) if (seats[seat].notify()) return seat;
    return -1;
  }
}

export const wordAt = (slot: number, word: SlotWord): number => slot * (SLOT_BYTES / 4) + word;
export const numberAt = (slot: number, number: SlotNumber): number => slot * (SLOT_BYTES / 8) + number;
export const contentAt = (slot: number): number => slot * SLOT_BYTES + SLOT_HEADER_BYTES;

// A lane joins one thread to the loop: a ring of records out, a ring of body bytes in, and these words.
//
//   | bell | asyncBell | LaneWord... |
export enum LaneWord {
  State = 4,
  /** The loop asks the thread to end its shift. */
  Retire,
  /** The loop has body bytes that did not fit in the ring. */
  FeedBlocked,
}

export enum ThreadState {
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

export interface LaneBuffers {
  control: SharedArrayBuffer;
  records: SharedArrayBuffer;
  body: SharedArrayBuffer;
}

export class LaneMemory {
  /** Whatever a busy thread blocks for, it waits here. */
  readonly bell: Notifier;
  /** The same for an async handler, whose thread keeps turning. */
  readonly asyncBell: Notifier;
  readonly records: ByteRing;
  readonly body: ByteRing;
  private readonly words: Int32Array;

  /** @param largestRecord must fit in the ring twice over. */
  static allocate(largestRecord: number): LaneMemory {
    return new LaneMemory({
      control: new SharedArrayBuffer(CACHE_LINE),
      records: ByteRing.allocate(Math.max(RING_BYTES, 2 ** Math.ceil(Math.log2(largestRecord * 2)))),
      body: ByteRing.allocate(RING_BYTES),
    });
  }

  constructor(readonly buffers: LaneBuffers) {
    this.bell = new Notifier(buffers.control, 0);
    this.asyncBell = new Notifier(buffers.control, 8);
    this.words = new Int32Array(buffers.control);
    this.records = new ByteRing(buffers.records);
    this.body = new ByteRing(buffers.body);
  }

  get(word: LaneWord): number {
    return Atomics.load(this.words, word);
  }

  set(word: LaneWord, value: number): void {
    Atomics.store(this.words, word, value);
  }

  /** The loop waits for half of the ring, not for any room at all, so that it refills in large steps. */
  get wantsFeeding(): boolean {
    return this.get(LaneWord.FeedBlocked) !== 0 && this.body.writable >= this.body.capacity / 2;
  }
}
