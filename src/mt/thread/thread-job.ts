import { HeddleError } from "../../api/errors.js";
import type { LogSource } from "../../session/log-source.js";
import type { Peer, Place, RequestHead } from "../../session/request-head.js";
import { ResponseHead } from "../../session/response-head.js";
import { decodeJobHead, decodePeer, type JobExtras } from "../job-head.js";
import { ABSENT, contentAt, numberAt, SlotNumber, SlotWord, wordAt } from "../layout.js";
import type { ForwardedCall, ShiftSetup } from "../messages.js";
import { BodyReader } from "./body-reader.js";
import type { LoopLink } from "./loop-link.js";
import type { ResponseWriter } from "./response-writer.js";

/** What outlasts a request in a thread. */
export interface ThreadTools {
  readonly setup: ShiftSetup;
  readonly link: LoopLink;
  readonly writer: ResponseWriter;
  readonly logs: LogSource;
}

const NO_EXTRAS: JobExtras = {};

/**
 * One request in a thread. Its slot, the link and the writer go on to serve others, so every way to them
 * from a session passes through `live`, which refuses once the request has ended.
 */
export class ThreadJob {
  readonly id: number;
  readonly scopeId: number;
  readonly contentLength: number | undefined;
  readonly extras: JobExtras = NO_EXTRAS;
  ended = false;
  private readonly headText: string;
  private readonly bodyStart: number;
  private readonly bodyBytes: number;
  private decodedRequest: RequestHead | undefined;
  private decodedPeer: Peer | undefined;
  private bodyReader: BodyReader | undefined;
  private head: ResponseHead | undefined;
  /** Module code has run on the loop, and may have changed or sent the head there. */
  private isShared = false;
  private headIsStale = false;
  private headIsSent = false;

  constructor(readonly tools: ThreadTools) {
    const { link } = tools;
    const { slot } = link;
    const { words, numbers, bytes } = link.pool;
    this.id = numbers[numberAt(slot, SlotNumber.SessionId)];
    link.generation = this.id | 0;
    this.scopeId = words[wordAt(slot, SlotWord.Scope)];
    const contentLength = numbers[numberAt(slot, SlotNumber.ContentLength)];
    this.contentLength = contentLength === ABSENT ? undefined : contentLength;
    this.bodyBytes = words[wordAt(slot, SlotWord.BodyBytes)];

    const headBytes = words[wordAt(slot, SlotWord.HeadBytes)];
    const extrasStart = contentAt(slot) + headBytes;
    this.bodyStart = extrasStart + words[wordAt(slot, SlotWord.ExtrasBytes)];
    if (headBytes === ABSENT) {
      ({ text: this.headText, extras: this.extras } = link.call("jobHead", []));
    } else {
      this.headText = bytes.toString("latin1", contentAt(slot), extrasStart);
      if (this.bodyStart > extrasStart)
        this.extras = JSON.parse(bytes.toString("utf8", extrasStart, this.bodyStart));
    }
  }

  get live(): ThreadTools {
    if (!this.ended) return this.tools;
    throw new HeddleError(
      "HEDDLE_SESSION_ENDED",
      "This session ended when its begin_process returned; await what uses it",
    );
  }

  get request(): RequestHead {
    this.decodedRequest ??= decodeJobHead(this.headText, this.extras);
    return this.decodedRequest;
  }

  get peer(): Peer {
    this.decodedPeer ??= decodePeer(this.headText);
    return this.decodedPeer;
  }

  get place(): Place {
    return this.tools.setup.places[this.scopeId];
  }

  get reader(): BodyReader {
    const { link, writer } = this.live;
    this.bodyReader ??= new BodyReader(link, writer, this.contentLength, this.bodyStart, this.bodyBytes);
    return this.bodyReader;
  }

  get responseHead(): ResponseHead {
    if (!this.head) {
      this.head = new ResponseHead(this.tools.setup.limits.maxHeaderSize);
      if (this.extras.response) Object.assign(this.head, this.extras.response);
    }
    if (this.headIsStale && !this.ended) {
      this.headIsStale = false;
      this.tools.writer.catchUp();
      Object.assign(this.head, this.tools.link.call("responseHead", []));
    }
    return this.head;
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
    this.tools.writer.changedHead = head;
    return head;
  }

  /** Before module code runs on the loop: it must see the output so far, and may add to it. */
  shareResponse(): void {
    this.live.writer.catchUp();
    this.isShared = this.headIsStale = true;
  }

  forward(name: ForwardedCall, ...args: unknown[]): unknown {
    return this.live.link.call("session", [name, args]);
  }

  forwardInOrder(name: ForwardedCall, ...args: unknown[]): unknown {
    this.shareResponse();
    return this.forward(name, ...args);
  }
}
