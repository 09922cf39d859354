import { Transitions } from "../../session/transitions.js";

/**
 *            the handler goes on   the handler has ended
 *   no hook has seen it   Open ──────▶ Ended
 *   in its header hooks   Hooked ────▶ HookedEnded
 *   the head is final     Streaming ─▶ Draining ─▶ Sent
 *
 * A response moves right and down. From anywhere but its last states it can be Dropped.
 */
export enum ResponseState {
  Open,
  Ended,
  Hooked,
  HookedEnded,
  Streaming,
  Draining,
  /** The transport has all of it. */
  Sent,
  /** A module has taken the connection, so there is none. */
  HandedOff,
  /** An error page or a redirect has taken its place, or the client has gone. */
  Dropped,
}

const { Open, Ended, Hooked, HookedEnded, Streaming, Draining, Sent, HandedOff, Dropped } = ResponseState;

const TRANSITIONS = new Transitions<ResponseState>("A response", ResponseState, {
  [Open]: [Ended, Hooked, Streaming, Sent, HandedOff, Dropped],
  [Ended]: [HookedEnded, Draining, Sent, Dropped],
  [Hooked]: [HookedEnded, Streaming, Dropped],
  [HookedEnded]: [Draining, Sent, Dropped],
  [Streaming]: [Draining, Dropped],
  [Draining]: [Sent, Dropped],
  [Sent]: [],
  [HandedOff]: [],
  [Dropped]: [],
});

const ENDED = (1 << Ended) | (1 << HookedEnded) | (1 << Draining) | (1 << Sent) | (1 << HandedOff);

/** A response's state, and the only code that changes it. */
export class ResponseProgress {
  private current = Open;
  /** The same, but for a dropped response the state before: hooks still ask how far it had come. */
  private furthest = Open;

  get state(): ResponseState {
    return this.current;
  }

  /** The handler has no more to give. */
  get ended(): boolean {
    return (ENDED & (1 << this.furthest)) !== 0;
  }

  /** It has ended, and not by giving the connection to its handler. */
  get isComplete(): boolean {
    return this.ended && this.furthest !== HandedOff;
  }

  /** The handler's head has been taken as complete. */
  get committed(): boolean {
    return this.furthest >= Hooked;
  }

  /** The head is past the last hook that can change it. */
  get headSent(): boolean {
    return this.furthest >= Streaming;
  }

  /** Nothing more of it will move. */
  get isOver(): boolean {
    return this.current >= Sent;
  }

  markHooked(): void {
    this.moveTo(this.ended ? HookedEnded : Hooked);
  }

  markHeadSent(): void {
    this.moveTo(this.ended ? Draining : Streaming);
  }

  markSent(): void {
    this.moveTo(Sent);
  }

  protected markEnded(): void {
    this.moveTo(this.headSent ? Draining : this.committed ? HookedEnded : Ended);
  }

  protected markHandedOff(): void {
    this.moveTo(HandedOff);
  }

  protected markDropped(): void {
    this.current = TRANSITIONS.check(this.current, Dropped);
  }

  private moveTo(next: ResponseState): void {
    this.current = this.furthest = TRANSITIONS.check(this.current, next);
  }
}
