import { copyBytes } from "../../notifiers/copy-bytes.js";
import { frameWhole, sendsBody } from "../../session/http1-response.js";
import { AUTO_FLUSH_BYTES, ResponseHead } from "../../session/response-head.js";
import { ThreadState } from "../layout.js";
import { emptyRecord, MAX_RECORD_BODY, RecordFlag } from "../records.js";
import type { JobLink } from "./job-link.js";

const MAX_UTF8_BYTES_PER_CHARACTER = 3;

// A thread has one buffer in which output gathers, so an open request holds none. When another request needs
// it, what is there moves on to the loop, which goes on gathering.
const staging = Buffer.allocUnsafeSlow(AUTO_FLUSH_BYTES);
let stagingOwner: ResponseWriter | undefined;
const record = emptyRecord();

/** Gathers one request's output, so that a small response, head and end included, is one record. */
export class ResponseWriter {
  /** The handler has changed the head since it was last sent. */
  headChanged = false;
  /** Enough has gone to the loop that it may have sent the head. */
  mayBeCommitted = false;
  ended = false;
  private ownHead: ResponseHead | undefined = undefined;
  private staged = 0;
  private sent = 0;

  /** @param framing for `frameWhole`; 0 once the loop may have a part in the response. */
  constructor(
    private readonly link: JobLink,
    public framing: number,
    private readonly maxHeaderSize: number,
  ) {}

  get head(): ResponseHead {
    this.ownHead ??= new ResponseHead(this.maxHeaderSize);
    return this.ownHead;
  }

  /** Whether the handler has appended anything that the client may not have been sent. */
  get hasUnflushed(): boolean {
    return !this.ended && (this.staged > 0 || (this.sent > 0 && !this.mayBeCommitted));
  }

  /** Returns the count of bytes. `blocks`, here and below, is whether to wait while the client is behind. */
  append(data: string | Uint8Array, blocks: boolean): number {
    if (stagingOwner !== this) {
      if (stagingOwner?.staged) stagingOwner.sendStaged(0);
      stagingOwner = this;
    }
    if (typeof data !== "string") return this.appendBytes(data, blocks);
    if (data.length * MAX_UTF8_BYTES_PER_CHARACTER > staging.length - this.staged)
      return this.appendBytes(Buffer.from(data), blocks);
    const count = staging.write(data, this.staged);
    this.staged += count;
    return count;
  }

  /** Blocks while the client is too far behind, unless the thread is shared. */
  awaitRoom(): void {
    const { link } = this;
    if (link.isConcurrent) return;
    if (link.isPaused) link.block(ThreadState.Writing, () => !link.paused);
    else link.throwIfAborted();
  }

  /** Sends what has gathered, with `RecordFlag`s. */
  send(flags: number, blocks = true): void {
    if (blocks && this.staged > 0) this.awaitRoom();
    this.sendStaged(flags);
  }

  /** Lets the loop see all that the handler has done so far, before it does something that must come after. */
  catchUp(): void {
    this.framing = 0;
    if (this.staged > 0 || this.headChanged) this.sendStaged(0);
  }

  /** The last record never waits for the client, so the thread is free at once. */
  finish(flags: number, outcome: number, heldMs: number, wakesLoop: boolean): void {
    if (flags !== 0 || outcome !== 0) this.framing = 0;
    record.outcome = outcome;
    record.heldMs = heldMs;
    this.sendStaged(RecordFlag.Done | flags, wakesLoop);
    if (stagingOwner === this) stagingOwner = undefined;
  }

  private appendBytes(bytes: Uint8Array, blocks: boolean): number {
    let from = 0;
    if (this.staged > 0 && this.staged + bytes.length >= staging.length) {
      from = staging.length - this.staged;
      this.stage(bytes, 0, from);
      this.send(0, blocks);
    }
    while (bytes.length - from >= staging.length) {
      const count = Math.min(bytes.length - from, MAX_RECORD_BODY);
      if (blocks) this.awaitRoom();
      this.sendRecord(0, bytes, from, count, true);
      from += count;
    }
    this.stage(bytes, from, bytes.length - from);
    return bytes.length;
  }

  private stage(bytes: Uint8Array, from: number, count: number): void {
    copyBytes(bytes, from, staging, this.staged, count);
    this.staged += count;
  }

  private sendStaged(flags: number, wakesLoop = true): void {
    const { staged } = this;
    this.staged = 0;
    this.sendRecord(flags, staging, 0, staged, wakesLoop);
  }

  private sendRecord(flags: number, body: Uint8Array, from: number, count: number, wakesLoop: boolean): void {
    record.flags = flags;
    record.head = "";
    record.body = body;
    record.bodyStart = from;
    record.bodyBytes = count;
    const isWhole = this.framing !== 0 && (flags & (RecordFlag.Done | RecordFlag.End)) !== 0;
    if (!(isWhole && this.frame()) && this.headChanged) this.addHead();
    this.headChanged = false;
    this.framing = 0;
    this.link.loop.send(this.link, record, wakesLoop);
    record.body = staging;
    this.sent += count;
    this.ended ||= (flags & (RecordFlag.End | RecordFlag.Cut)) !== 0;
    this.mayBeCommitted ||= flags !== 0 || this.sent >= AUTO_FLUSH_BYTES;
  }

  /** Makes the record the response's very bytes, if it can. */
  private frame(): boolean {
    const { head, framing } = this;
    const text = frameWhole(head, record.bodyBytes, framing);
    if (text === undefined) return false;
    record.flags |= RecordFlag.Framed;
    record.status = head.status;
    record.head = text;
    if (!sendsBody(framing)) record.bodyBytes = 0;
    return true;
  }

  private addHead(): void {
    const { status, reason, lines } = this.head;
    record.flags |= reason === undefined ? RecordFlag.Head : RecordFlag.Head | RecordFlag.Reason;
    record.status = status;
    record.head = (reason === undefined ? lines : [reason, ...lines]).join("\n");
  }
}
