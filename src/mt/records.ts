import type { ByteRing } from "../notifiers/byte-ring.js";
import { copyBytes } from "../notifiers/copy-bytes.js";

// All that a thread tells the loop goes through its ring as records, so the loop sees it in order:
//
//   | flags | slot | job id | status | head bytes | body bytes | outcome | held ms | head | body | padding |
//   0       4      8        12       16           20           24        28        32
//
// A record never wraps, so both sides work on it in place; a Skip fills the end of the ring instead.
// The job's id keeps a record from ever being taken for that of another request in the same slot.
enum Field {
  Flags,
  Slot,
  JobId,
  Status,
  HeadBytes,
  BodyBytes,
  Outcome,
  HeldMs,
}
const HEADER_BYTES = 32;

export enum RecordFlag {
  /** The status and header lines replace the response's. */
  Head = 1,
  /** With Head: the first line is the reason phrase. */
  Reason = 2,
  /** Head and body are the whole response, as the socket is to get it. */
  Framed = 4,
  Flush = 8,
  /** The response is complete. */
  End = 16,
  /** The connection is to be dropped. */
  Cut = 32,
  /** The thread has let go. The outcome is the status that the handler returned, or 0. */
  Done = 64,
  /** With Done: the handler threw, and the outcome is the status for that. */
  Threw = 128,
  /** The request stays open, and the thread needs its slot no more. */
  Parked = 256,
  /** The request wants one `body` command. */
  Read = 512,
  /** A message waits on the thread's port. */
  Message = 1024,
  Skip = 2048,
}

/** In a record: its job is parked, or it has none. */
export const NO_SLOT = -1;
export const NO_JOB_ID = 0;
export const MAX_RECORD_BODY = 128 * 1024;

export interface ThreadRecord {
  flags: number;
  slot: number;
  jobId: number;
  status: number;
  outcome: number;
  /** With Done or Parked: how long the request has kept its thread from taking another. */
  heldMs: number;
  /** Header names and values, joined by line feeds. A Framed head is not read into this: it lies before the body. */
  head: string;
  headBytes: number;
  /** The body is `bodyBytes` of `body` from `bodyStart`. */
  body: Uint8Array;
  bodyStart: number;
  bodyBytes: number;
}

export function emptyRecord(): ThreadRecord {
  return {
    flags: 0,
    slot: NO_SLOT,
    jobId: 0,
    status: 0,
    outcome: 0,
    heldMs: 0,
    head: "",
    headBytes: 0,
    body: Buffer.alloc(0),
    bodyStart: 0,
    bodyBytes: 0,
  };
}

const sizeOf = (headBytes: number, bodyBytes: number): number =>
  (HEADER_BYTES + headBytes + bodyBytes + 31) & ~31;

/** An app's headers are not held to `limits.maxHeaderSize`, as Node has no such limit. */
export const largestHead = (maxHeaderSize: number): number => Math.max(maxHeaderSize, 256 * 1024);

/** With room for the lines that framing adds. */
export const largestRecord = (maxHeaderSize: number): number =>
  sizeOf(largestHead(maxHeaderSize) + 1024, MAX_RECORD_BODY);

export class RecordRing {
  private readonly words: Int32Array;
  private readonly floats: Float32Array;
  private nextBytes = 0;

  constructor(readonly ring: ByteRing) {
    this.words = new Int32Array(ring.data.buffer, ring.data.byteOffset, ring.capacity / 4);
    this.floats = new Float32Array(ring.data.buffer, ring.data.byteOffset, ring.capacity / 4);
  }

  /** Returns false if there is no room for it yet. */
  write(record: ThreadRecord): boolean {
    const { ring, words } = this;
    const { head, bodyBytes } = record;
    const size = sizeOf(head.length, bodyBytes);
    const { writable } = ring;
    let offset = ring.writeOffset;
    const skipped = offset + size > ring.capacity ? ring.capacity - offset : 0;
    if (skipped + size > writable) return false;
    if (skipped > 0) {
      words[offset / 4 + Field.Flags] = RecordFlag.Skip;
      offset = 0;
    }
    const at = offset / 4;
    words[at + Field.Flags] = record.flags;
    words[at + Field.Slot] = record.slot;
    words[at + Field.JobId] = record.jobId;
    words[at + Field.Status] = record.status;
    words[at + Field.HeadBytes] = head.length;
    words[at + Field.BodyBytes] = bodyBytes;
    words[at + Field.Outcome] = record.outcome;
    this.floats[at + Field.HeldMs] = record.heldMs;
    if (head !== "") ring.data.write(head, offset + HEADER_BYTES, head.length, "latin1");
    copyBytes(record.body, record.bodyStart, ring.data, offset + HEADER_BYTES + head.length, bodyBytes);
    ring.commit(skipped + size);
    return true;
  }

  /**
   * Fills in the next record, of which there must be one, and returns the bytes that it takes up. Its body
   * is in the ring, and is valid until `release`.
   */
  read(record: ThreadRecord): number {
    const { ring, words } = this;
    let offset = ring.readOffset;
    const skipped = words[offset / 4 + Field.Flags] === RecordFlag.Skip ? ring.capacity - offset : 0;
    if (skipped > 0) offset = 0;
    const at = offset / 4;
    const headStart = offset + HEADER_BYTES;
    const headBytes = words[at + Field.HeadBytes];
    record.flags = words[at + Field.Flags];
    record.slot = words[at + Field.Slot];
    record.jobId = words[at + Field.JobId];
    record.status = words[at + Field.Status];
    record.outcome = words[at + Field.Outcome];
    record.heldMs = this.floats[at + Field.HeldMs];
    record.headBytes = headBytes;
    const hasLines = headBytes > 0 && (record.flags & RecordFlag.Framed) === 0;
    record.head = !hasLines ? "" : ring.data.toString("latin1", headStart, headStart + headBytes);
    record.body = ring.data;
    record.bodyStart = headStart + headBytes;
    record.bodyBytes = words[at + Field.BodyBytes];
    this.nextBytes = skipped + sizeOf(headBytes, record.bodyBytes);
    return this.nextBytes;
  }

  release(): void {
    this.ring.consume(this.nextBytes);
  }
}
