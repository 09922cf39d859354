import type { Exchange } from "../../core/request/exchange.js";
import { type ThreadMemory, ThreadWord } from "../layout.js";
import { wakesReaderAtOnce } from "../wake-policy.js";

/** Each of a turn's reads may be followed by one of this size, so it bounds how long an upload holds the loop. */
const DIRECT_BYTES = 384 * 1024;
const PIECE_BYTES = 256 * 1024;

interface FedJob {
  readonly exchange: Exchange;
  readonly cancelled: boolean;
}

/** Fills a thread's body ring for the one request there that reads by blocking. */
export class BodyFeed {
  owner: FedJob | undefined = undefined;
  private wakeUp: NodeJS.Immediate | undefined;

  constructor(private readonly memory: ThreadMemory) {}

  get isWanted(): boolean {
    return this.owner !== undefined && this.memory.wantsFeeding;
  }

  open(job: FedJob): void {
    this.memory.body.reset();
    this.owner = job;
    this.pump();
  }

  /** Stops, and returns what is in the ring. The thread must be blocked in a call, as the loop stands in as reader. */
  reclaim(): Uint8Array {
    const bytes = new Uint8Array(this.memory.body.readable);
    this.memory.body.read(bytes);
    this.owner = undefined;
    return bytes;
  }

  /** Moves what it can of the body into the ring. */
  pump(): void {
    const { memory, owner } = this;
    const ring = memory.body;
    do {
      memory.set(ThreadWord.FeedBlocked, 0);
      if (!owner || owner.cancelled) return;
      const { body } = owner.exchange;
      while (body.available > 0 && ring.writable > 0) {
        const piece = body.take(ring.writable) as Uint8Array;
        ring.write(piece);
        body.recycle(piece);
      }
      if (body.available > 0) memory.set(ThreadWord.FeedBlocked, 1);
      else if (body.complete) ring.close();
      else ring.commit(body.readInto(ring.room().subarray(0, DIRECT_BYTES)));
      if (wakesReaderAtOnce(ring)) memory.notifier.notify();
      else this.wakeUp ??= setImmediate(this.wakeReader);
      // The thread may have emptied the ring just before it could see FeedBlocked.
    } while (memory.wantsFeeding);
  }

  private readonly wakeReader = (): void => {
    this.wakeUp = undefined;
    this.memory.notifier.notify();
  };
}

/** What has arrived of a body, in a buffer of its own that can be transferred. */
export function takePiece(body: Exchange["body"]): Uint8Array<ArrayBuffer> {
  const piece = Buffer.allocUnsafeSlow(Math.min(body.available, PIECE_BYTES));
  for (let at = 0; at < piece.length; ) {
    const part = body.take(piece.length - at) as Uint8Array;
    piece.set(part, at);
    at += part.length;
    body.recycle(part);
  }
  return piece;
}
