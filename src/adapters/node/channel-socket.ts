import type { ThreadSession } from "../../api/session.js";
import type { ChannelListener, RequestChannel } from "../../session/request-channel.js";
import type { Peer } from "../../session/request-head.js";
import { SESSION } from "../common/app-kinds.js";
import { PeerSocket } from "./peer-socket.js";
import { Part, ResponseDecoder } from "./response-decoder.js";

type Callback = (error?: Error | null) => void;

/** An app that writes to a quick client would never wait, and would keep the thread from its other requests. */
const WRITES_PER_TURN = 1024;
const FULL_WRITES_PER_TURN = 8;
const NOT_ASCII = /[^\0-\x7f]/;

/** A socket for one request. What is written to it is the response, and after a 101 it carries the connection. */
export class ChannelSocket extends PeerSocket implements ChannelListener {
  readonly #session: ThreadSession;
  readonly #channel: RequestChannel;
  readonly #decoder: ResponseDecoder;
  #afterDrain: Callback | undefined;
  #writes = 0;
  #isOver = false;
  #wantsData = false;

  constructor(session: ThreadSession, channel: RequestChannel) {
    super();
    this.#session = session;
    this.#channel = channel;
    this.#decoder = new ResponseDecoder(channel);
    channel.listener = this;
  }

  get [SESSION](): ThreadSession {
    return this.#session;
  }

  protected get peer(): Peer {
    return this.#channel.peer;
  }

  protected get channel(): RequestChannel {
    return this.#channel;
  }

  /** Whether the app has written all of its response. */
  protected get isAnswered(): boolean {
    return this.#decoder.part === Part.Done;
  }

  protected get isStreamed(): boolean {
    return this.#decoder.isStreamed;
  }

  onReadable(): void {
    while (this.#wantsData && this.#decoder.part === Part.Tunnel) {
      const piece = this.#channel.read();
      if (piece === undefined) return;
      this.noteActivity();
      this.bytesRead += piece?.length ?? 0;
      this.#wantsData = false;
      if (this.push(piece) && piece) this.#wantsData = true;
    }
  }

  onDrain(): void {
    const callback = this.#afterDrain;
    this.#afterDrain = undefined;
    this.#decoder.hasRoom = true;
    this.noteActivity();
    callback?.();
  }

  onAbort(): void {
    this.destroy();
  }

  /** Ends the request as a throw does: it is logged, and the client gets 500 or a cut response. */
  failRequest(error: unknown): void {
    if (!this.isAnswered) this.#isOver = true;
    else this.endResponse();
    this.#channel.fail(error);
    if (!this.isAnswered) this.destroy();
  }

  override _read(): void {
    this.#wantsData = true;
    this.onReadable();
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, callback: Callback): void {
    this._writev([{ chunk, encoding }], callback);
  }

  override _writev(writes: { chunk: string | Buffer; encoding: BufferEncoding }[], callback: Callback): void {
    if (this.#isOver) return callback();
    const decoder = this.#decoder;
    const wasTunnel = decoder.part === Part.Tunnel;
    this.noteActivity();
    try {
      for (const { chunk, encoding } of writes) {
        const isReady =
          typeof chunk !== "string" ||
          encoding === "utf8" ||
          (encoding === "latin1" && !NOT_ASCII.test(chunk));
        const data = isReady ? chunk : Buffer.from(chunk, encoding);
        this.bytesWritten += Buffer.byteLength(data);
        decoder.write(data);
      }
    } catch (error) {
      this.failRequest(error);
      return callback();
    }
    if (decoder.part === Part.Done) {
      if (decoder.isStreamed) this.#channel.flush();
      this.onAnswered();
      return callback();
    }
    if (decoder.part !== Part.Head) this.#channel.flush();
    if (!wasTunnel && decoder.part === Part.Tunnel) process.nextTick(() => this.onReadable());
    if (!decoder.hasRoom) this.#afterDrain = callback;
    else if (++this.#writes % (this.writableNeedDrain ? FULL_WRITES_PER_TURN : WRITES_PER_TURN) === 0)
      setImmediate(callback);
    else callback();
  }

  override _final(callback: Callback): void {
    if (this.#canEndHere()) this.endResponse();
    callback();
    // The engine closes both directions at once.
    if (this.#decoder.part === Part.Tunnel) this.push(null);
    else process.nextTick(() => this.destroy());
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.stopTimer();
    if (this.isAnswered || (!error && this.endsWithSocket && this.#canEndHere())) this.endResponse();
    this.#isOver = true;
    this.#channel.destroy();
    callback(error);
    // A write that waits for the client fails, as on a real socket.
    this.#afterDrain?.(error ?? Object.assign(new Error("write ECANCELED"), { code: "ECANCELED" }));
    this.#afterDrain = undefined;
  }

  /** Whether `destroy()` is how the app ends what it has written, as it is after an upgrade. */
  protected get endsWithSocket(): boolean {
    return true;
  }

  protected onAnswered(): void {
    this.endResponse();
  }

  protected endResponse(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    if (this.#channel.aborted) this.#channel.destroy();
    else this.#channel.end(undefined, this.#decoder.trailers);
  }

  #canEndHere(): boolean {
    const { part } = this.#decoder;
    return part === Part.Body || part === Part.Tunnel || part === Part.Done;
  }
}
