import { copyBytes } from "../../notifiers/copy-bytes.js";
import { AUTO_FLUSH_BYTES, type ResponseHead } from "../../session/response-head.js";
import { ThreadState } from "../layout.js";
import { emptyRecord, MAX_RECORD_BODY, RecordFlag } from "../records.js";
import type { LoopLink } from "./loop-link.js";

const MAX_UTF8_BYTES_PER_CHARACTER = 3;

/** Gathers a handler's output, so that a small response, head and end included, is one record. One serves a thread. */
export class ResponseWriter {
  /** The head, if the handler has changed it since it was last sent. */
  changedHead: ResponseHead | undefined;
  /** Enough has gone to the loop that it may have sent the head. */
  mayBeCommitted = false;
  ended = false;
  private readonly staging = Buffer.allocUnsafeSlow(AUTO_FLUSH_BYTES);
  private staged = 0;
  private sent = 0;
  private readonly record = emptyRecord();
  private readonly isUnpaused = (): boolean => !this.link.isPaused;

  constructor(private readonly link: LoopLink) {}

  begin(): void {
    this.changedHead = undefined;
    this.mayBeCommitted = this.ended = false;
    this.staged = this.sent = 0;
  }

  /** Whether the handler has appended anything that the client may not have been sent. */
  get hasUnflushed(): boolean {
    return !this.ended && (this.staged > 0 || (this.sent > 0 && !this.mayBeCommitted));
  }

  appendText(text: string): number {
    if (text.length * MAX_UTF8_BYTES_PER_CHARACTER > this.staging.length - this.staged)
      return this.appendBytes(Buffer.from(text));
    const count = this.staging.write(text, this.staged);
    this.staged += count;
    return count;
  }

  appendBytes(bytes: Uint8Array): number {
    const { staging } = this;
    let from = 0;
    if (this.staged > 0 && this.staged + bytes.length >= staging.length) {
      from = staging.length - this.staged;
      this.stage(bytes, 0, from);
      this.send(0);
    }
    while (bytes.length - from >= staging.length) {
      const count = Math.min(bytes.length - from, MAX_RECORD_BODY);
      this.awaitRoom();
      this.sendRecord(0, bytes, from, count);
      from += count;
    }
    this.stage(bytes, from, bytes.length - from);
    return bytes.length;
  }

  /** Blocks while the client is too far behind. */
  awaitRoom(): void {
    if (this.link.isPaused) this.link.block(ThreadState.Writing, this.isUnpaused);
    else this.link.throwIfAborted();
  }

  /** Sends what has gathered, with `RecordFlag`s. */
  send(flags: number): void {
    if (this.staged > 0) this.awaitRoom();
    this.sendStaged(flags);
  }

  /** Lets the loop see all that the handler has done so far, before it does something that must come after. */
  catchUp(): void {
    if (this.staged > 0 || this.changedHead) this.sendStaged(0);
  }

  /** The last record never waits for the client, so the thread is free at once. */
  finish(flags: number, outcome: number): void {
    this.record.outcome = outcome;
    this.sendStaged(RecordFlag.Done | flags);
  }

  private stage(bytes: Uint8Array, from: number, count: number): void {
    copyBytes(bytes, from, this.staging, this.staged, count);
    this.staged += count;
  }

  private sendStaged(flags: number): void {
    const { staged } = this;
    this.staged = 0;
    this.sendRecord(flags, this.staging, 0, staged);
  }

  private sendRecord(flags: number, body: Uint8Array, from: number, count: number): void {
    const { record, changedHead: head } = this;
    this.changedHead = undefined;
    record.flags = head ? flags | RecordFlag.Head : flags;
    record.status = head?.status ?? 0;
    record.head = head?.lines.join("\n") ?? "";
    record.body = body;
    record.bodyStart = from;
    record.bodyBytes = count;
    this.link.send(record);
    record.body = this.staging;
    this.sent += count;
    this.ended ||= (flags & RecordFlag.End) !== 0;
    this.mayBeCommitted ||= flags !== 0 || this.sent >= AUTO_FLUSH_BYTES;
  }
}
