import { HeddleError } from "../../api/errors.js";
import type { ChannelListener, RequestChannel } from "../../session/request-channel.js";
import type { Peer, Place, RequestHead } from "../../session/request-head.js";
import { largestHead, RecordFlag } from "../records.js";
import type { ThreadRequest } from "./thread-request.js";

/** The run of the request that a channel belongs to. */
export interface ChannelOwner {
  readonly request: ThreadRequest;
  channelClosed(): void;
  fail(error: unknown): void;
}

/** `RequestChannel`, which has the contract. */
export class ThreadChannel implements RequestChannel {
  listener: ChannelListener | undefined = undefined;
  /** The adapter has done with it. */
  closed = false;
  /** `write` has returned false. */
  owesDrain = false;
  private readonly job: ThreadRequest;

  constructor(private readonly owner: ChannelOwner) {
    this.job = owner.request;
  }

  get request(): RequestHead {
    return this.job.head;
  }

  get peer(): Peer {
    return this.job.peer;
  }

  get place(): Place {
    return this.job.place;
  }

  get places(): readonly Place[] {
    return this.job.tools.setup.places;
  }

  get contentLength(): number | undefined {
    return this.job.contentLength;
  }

  get requestTrailers(): readonly string[] {
    return this.job.trailers;
  }

  get responseHeaders(): readonly string[] {
    return this.job.responseHead.lines;
  }

  get aborted(): boolean {
    return this.job.isAborted;
  }

  read(): Buffer | null | undefined {
    const { job } = this;
    return job.ended || job.aborted ? undefined : job.reader.poll();
  }

  earlyHints(lines: string[]): void {
    if (this.isWritable) this.job.loop.post({ kind: "hints", lines }, this.job);
  }

  setHead(status: number, lines: string[], reason?: string): void {
    if (!this.isWritable) return;
    const { job } = this;
    checkSize(lines, reason, largestHead(job.tools.setup.limits.maxHeaderSize));
    const head = job.responseHead;
    head.status = status;
    head.lines = lines;
    head.reason = reason;
    job.writer.headChanged = true;
    if (status !== 101) return;
    // The loop must have the head before it is asked for the tunnel's bytes.
    job.writer.send(RecordFlag.Flush, false);
    job.reader.reopen();
  }

  write(data: string | Uint8Array): boolean {
    if (!this.isWritable) return false;
    this.job.writer.append(data, false);
    this.owesDrain ||= this.job.isPaused;
    return !this.owesDrain;
  }

  flush(): void {
    if (this.isWritable) this.job.writer.send(RecordFlag.Flush, false);
  }

  end(data?: string | Uint8Array, trailers?: string[]): void {
    const { job } = this;
    if (this.isWritable) {
      if (data !== undefined) job.writer.append(data, false);
      if (trailers?.length) {
        job.writer.catchUp();
        job.loop.post({ kind: "trailers", lines: trailers }, job);
      }
      job.writer.send(RecordFlag.End, false);
    }
    this.close();
  }

  destroy(): void {
    if (this.isWritable) this.job.writer.send(RecordFlag.Cut, false);
    this.close();
  }

  fail(error: unknown): void {
    this.closed = true;
    this.owner.fail(error);
  }

  private get isWritable(): boolean {
    const { job } = this;
    return !job.ended && !job.aborted && !job.writer.ended;
  }

  private close(): void {
    if (this.closed) return;
    this.closed = true;
    this.owner.channelClosed();
  }
}

function checkSize(lines: string[], reason: string | undefined, limit: number): void {
  // Two bytes follow each name and each value.
  let bytes = (reason?.length ?? 0) + 2 * lines.length;
  for (let i = 0; i < lines.length; i++) bytes += lines[i].length;
  if (bytes <= limit) return;
  throw new HeddleError(
    "HEDDLE_HEADERS_TOO_LARGE",
    `The response's headers come to ${bytes} bytes, past the limit of ${limit}`,
  );
}
