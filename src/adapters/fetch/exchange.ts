import { HeddleError } from "../../api/errors.js";
import type { ThreadSession } from "../../api/session.js";
import type { ChannelListener, RequestChannel } from "../../session/request-channel.js";

/** One request to a Fetch app. It turns the channel's callbacks into promises and a signal, as they are wanted. */
export class FetchExchange implements ChannelListener {
  keepAlive: unknown;
  /** The response's body, while it is being sent. */
  reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  private controller: AbortController | undefined;
  private wakeReader: (() => void) | undefined;
  private wakeWriter: (() => void) | undefined;
  private failure: HeddleError | undefined;
  private isEnded = false;

  constructor(
    readonly session: ThreadSession,
    readonly channel: RequestChannel,
  ) {
    channel.listener = this;
  }

  get hasBody(): boolean {
    const { contentLength, request } = this.channel;
    return contentLength !== 0 && request.method !== "GET" && request.method !== "HEAD";
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.channel.aborted) this.controller.abort(this.abortReason());
    return this.controller.signal;
  }

  onReadable(): void {
    this.wakeReader?.();
  }

  onDrain(): void {
    this.wakeWriter?.();
  }

  onAbort(): void {
    const reason = this.abortReason();
    this.controller?.abort(reason);
    this.reader?.cancel(reason).catch(() => {});
    this.wakeReader?.();
    this.wakeWriter?.();
  }

  /** The response is complete. A read that still waits fails, and does not hang. */
  end(): void {
    this.isEnded = true;
    this.wakeReader?.();
  }

  throwIfAborted(): void {
    if (this.channel.aborted) throw this.abortReason();
  }

  /** Returns false if the client is behind. Making the next piece may block the thread, so each is flushed. */
  write(piece: string | Uint8Array): boolean {
    const hasRoom = this.channel.write(piece);
    this.channel.flush();
    return hasRoom;
  }

  drained(): Promise<void> {
    return new Promise((resolve) => {
      this.wakeWriter = resolve;
    });
  }

  async readAll(): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let piece = await this.read(); piece; piece = await this.read()) pieces.push(piece);
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  }

  bodyStream(): ReadableStream<Uint8Array> {
    const pull = async (stream: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const piece = await this.read();
      // A small Buffer is a view of a pool that other requests share.
      if (piece) stream.enqueue(piece.length === piece.buffer.byteLength ? piece : new Uint8Array(piece));
      else stream.close();
    };
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  }

  private async read(): Promise<Buffer | null> {
    for (;;) {
      this.throwIfAborted();
      const piece = this.channel.read();
      if (piece !== undefined) return piece;
      if (this.isEnded)
        throw new HeddleError(
          "HEDDLE_SESSION_ENDED",
          "The response ended before the request's body was read",
        );
      await new Promise<void>((resolve) => {
        this.wakeReader = resolve;
      });
    }
  }

  private abortReason(): HeddleError {
    this.failure ??= new HeddleError("HEDDLE_SESSION_ABORTED", "The request was cancelled");
    return this.failure;
  }
}
