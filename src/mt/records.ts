import type { ByteRing } from "../notifiers/byte-ring.js";
import { copyBytes } from "../notifiers/copy-bytes.js";

// All that a thread tells the loop goes through its ring as records, so the loop sees it in order:
//
//   | flags | slot | generation | status | head bytes | body bytes | outcome | - | head | body | padding |
//   0       4      8            12       16           20           24        28  32
//
// A record never wraps, so both sides work on it in place; a Skip fills the end of the ring instead.
// The generation is the low bits of the session's id. It keeps a record from ever being taken for
// that of another request in the same slot.
enum Field {
  Flags,
  Slot,
  Generation,
  Status,
  HeadBytes,
  BodyBytes,
  Outcome,
}
const HEADER_BYTES = 32;

export enum RecordFlag {
  /** The status and header lines replace the response's. */
  Head = 1,
  Flush = 2,
  /** The handler called `end_resp`. */
  End = 4,
  /** The thread has let go. The outcome is the status that the handler returned, or 0. */
  Done = 8,
  /** With Done: the handler threw, and the outcome is the status for that. */
  Threw = 16,
  /** A message waits on the thread's port. */
  Message = 32,
  Skip = 64,
}

export const NO_SLOT = -1;
export const MAX_RECORD_BODY = 128 * 1024;

export interface LaneRecord {
  flags: number;
  slot: number;
  generation: number;
  status: number;
  outcome: number;
  /** Header names and values, joined by line feeds. */
  head: string;
  /** The body is `bodyBytes` of `body` from `bodyStart`. */
  body: Uint8Array;
  bodyStart: number;
  bodyBytes: number;
}

export function emptyRecord(): LaneRecord {
  return {
    flags: 0,
    slot: NO_SLOT,
    generation: 0,
    status: 0,
    outcome: 0,
    head: "",
    body: Buffer.alloc(0),
    bodyStart: 0,
    bodyBytes: 0,
  };
}

const sizeOf = (headBytes: number, bodyBytes: number): number =>
  (HEADER_BYTES + headBytes + bodyBytes + 31) & ~31;

export const largestRecord = (maxHeaderSize: number): number => sizeOf(maxHeaderSize, MAX_RECORD_BODY);

export class RecordRing {
  private readonly words: Int32Array;
  private nextBytes = 0;

  constructor(readonly ring: ByteRing) {
    this.words = new Int32Array(ring.data.buffer, ring.data.byteOffset, ring.capacity / 4);
  }

  /** Gives false if there is no room for it yet. */
  write(record: LaneRecord): boolean {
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
    words[at + Field.Generation] = record.generation;
    words[at + Field.Status] = record.status;
    words[at + Field.HeadBytes] = head.length;
    words[at + Field.BodyBytes] = bodyBytes;
    words[at + Field.Outcome] = record.outcome;
    if (head !== "") ring.data.write(head, offset + HEADER_BYTES, head.length, "latin1");
    copyBytes(record.body, record.bodyStart, ring.data, offset + HEADER_BYTES + head.length, bodyBytes);
    ring.commit(skipped + size);
    return true;
  }

  /**
   * Fills in the next record, of which there must be one, and gives the bytes that it takes up. Its body
   * is in the ring, and is valid until `release`.
   */
  read(record: LaneRecord): number {
    const { ring, words } = this;
    let offset = ring.readOffset;
    const skipped = words[offset / 4 + Field.Flags] === RecordFlag.Skip ? ring.capacity - offset : 0;
    if (skipped > 0) offset = 0;
    const at = offset / 4;
    const headStart = offset + HEADER_BYTES;
    const headBytes = words[at + Field.HeadBytes];
    record.flags = words[at + Field.Flags];
    record.slot = words[at + Field.Slot];
    record.generation = words[at + Field.Generation];
    record.status = words[at + Field.Status];
    record.outcome = words[at + Field.Outcome];
    record.head = headBytes === 0 ? "" : ring.data.toString("latin1", headStart, headStart + headBytes);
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
