import { HeddleError } from "../../api/errors.js";
import type { LogSource } from "../../session/log-source.js";
import type { Peer, Place, RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import { decodeJobHead, type JobExtras } from "../job-head.js";
import { ABSENT, contentAt, numberAt, SlotNumber, SlotWord, wordAt } from "../layout.js";
import type { ForwardedCall, ThreadSetup } from "../messages.js";
import { BodyReader } from "./body-reader.js";
import { JobLink } from "./job-link.js";
import type { LoopLink } from "./loop-link.js";
import { ResponseWriter } from "./response-writer.js";

/** What outlasts a request in a thread. */
export interface ThreadTools {
  readonly setup: ThreadSetup;
  readonly link: LoopLink;
  readonly logs: LogSource;
}

const NO_EXTRAS: JobExtras = {};

/**
 * One request's data in a thread. Its slot and the thread's rings go on to serve others, so every way to them
 * from a session passes through `live`, which refuses once the request has ended.
 */
export class ThreadRequest extends JobLink {
  readonly id: number;
  readonly scopeId: number;
  readonly contentLength: number | undefined;
  extras: JobExtras = NO_EXTRAS;
  readonly writer: ResponseWriter;
  ended = false;
  /** The head, and then the peer. */
  private text = "";
  private headBytes: number;
  private readonly bodyStart: number;
  private readonly bodyBytes: number;
  private readonly bodyHasArrived: boolean;
  private decodedHead: RequestHead | undefined = undefined;
  private decodedPeer: Peer | undefined = undefined;
  private bodyReader: BodyReader | undefined = undefined;
  /** Module code has run on the loop, and may have changed or sent the head there. */
  private isShared = false;
  private headIsStale = false;
  private headIsSent = false;

  constructor(
    readonly tools: ThreadTools,
    slot: number,
    isConcurrent: boolean,
  ) {
    const { words, numbers, bytes } = tools.link.pool;
    super(tools.link, slot, words[wordAt(slot, SlotWord.JobId)], isConcurrent);
    this.id = numbers[numberAt(slot, SlotNumber.SessionId)];
    this.scopeId = words[wordAt(slot, SlotWord.Scope)];
    const contentLength = numbers[numberAt(slot, SlotNumber.ContentLength)];
    this.contentLength = contentLength === ABSENT ? undefined : contentLength;
    this.bodyBytes = words[wordAt(slot, SlotWord.BodyBytes)];
    this.bodyHasArrived = words[wordAt(slot, SlotWord.BodyComplete)] !== 0;

    this.headBytes = words[wordAt(slot, SlotWord.HeadBytes)];
    const extrasStart = contentAt(slot) + this.headBytes + words[wordAt(slot, SlotWord.PeerBytes)];
    this.bodyStart = extrasStart + words[wordAt(slot, SlotWord.ExtrasBytes)];
    if (this.headBytes !== ABSENT) {
      this.text = bytes.toString("latin1", contentAt(slot), extrasStart);
      if (this.bodyStart > extrasStart)
        this.extras = JSON.parse(bytes.toString("utf8", extrasStart, this.bodyStart));
    }
    this.writer = new ResponseWriter(
      this,
      words[wordAt(slot, SlotWord.Framing)],
      tools.setup.limits.maxHeaderSize,
    );
  }

  /** Call once commands can reach the request: it may have to ask the loop for a head that did not fit the slot. */
  load(): void {
    if (this.headBytes === ABSENT) {
      const { head, peer, extras } = this.call("jobHead", []);
      this.text = head + peer;
      this.headBytes = head.length;
      this.extras = extras;
    }
    if (this.extras.response) Object.assign(this.writer.head, this.extras.response);
  }

  get live(): this {
    if (!this.ended) return this;
    throw new HeddleError(
      "HEDDLE_SESSION_ENDED",
      "This session ended when its begin_process returned; await what uses it",
    );
  }

  get head(): RequestHead {
    this.decodedHead ??= decodeJobHead(this.text.slice(0, this.headBytes), this.extras);
    return this.decodedHead;
  }

  get peer(): Peer {
    this.decodedPeer ??= JSON.parse(this.text.slice(this.headBytes)) as Peer;
    return this.decodedPeer;
  }

  get place(): Place {
    return this.tools.setup.places[this.scopeId];
  }

  get reader(): BodyReader {
    const { writer, contentLength, bodyStart, bodyBytes } = this.live;
    this.bodyReader ??= new BodyReader(
      this,
      writer,
      contentLength,
      this.bodyHasArrived,
      bodyStart,
      bodyBytes,
    );
    return this.bodyReader;
  }

  get trailers(): readonly string[] {
    return this.extras.trailers ?? this.bodyReader?.trailers ?? [];
  }

  get responseHead(): ResponseHead {
    const { writer } = this;
    if (this.headIsStale && !this.ended) {
      this.headIsStale = false;
      writer.catchUp();
      Object.assign(writer.head, this.call("responseHead", []));
    }
    return writer.head;
  }

  /** Only the loop knows for sure, once it has had a flush: a hook may be holding the response back. */
  get isHeadSent(): boolean {
    const mayBeSent = this.live.writer.mayBeCommitted || this.isShared;
    if (mayBeSent && !this.headIsSent)
      this.headIsSent = this.forwardInOrder("is_resp_headers_sent") as boolean;
    return this.headIsSent;
  }

  headToChange(): ResponseHead | undefined {
    if (this.isHeadSent) return undefined;
    const head = this.responseHead;
    this.writer.headChanged = true;
    return head;
  }

  /** Before the slot goes to another request. */
  leaveSlot(): void {
    if (this.bodyBytes > 0) this.reader.leaveSlot();
  }

  /** Before module code runs on the loop: it must see the output so far, and may add to it. */
  shareResponse(): void {
    this.live.writer.catchUp();
    this.isShared = this.headIsStale = true;
  }

  forward(name: ForwardedCall, ...args: unknown[]): unknown {
    // Many of these give the loop a say in the response.
    this.live.writer.framing = 0;
    return this.call("session", [name, args]);
  }

  forwardInOrder(name: ForwardedCall, ...args: unknown[]): unknown {
    this.shareResponse();
    return this.forward(name, ...args);
  }
}
