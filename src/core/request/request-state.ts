import type { LoopSession } from "../../api/session.js";
import { Transitions } from "../../session/transitions.js";
import { HookHost } from "../hooks/hook-host.js";

/** In the order of an ordinary request, which leaves out Restarting and Refused. */
export enum RequestState {
  /** HTTP_BEGIN and RECV_REQ_HEADER. */
  Received,
  /** Its context is found, then URI_MAP. */
  Mapping,
  /** Its handler is chosen, then HTTP_AUTH. */
  Authorizing,
  /** It has been let in. Its handler starts with or without the body. */
  AwaitingBody,
  Handling,
  /** An internal redirect: HANDLER_RESTART, and the old handler's clean-up. */
  Restarting,
  /** A status's page is its answer, or its response has been cut. */
  Refused,
  /** The client has its answer, or has gone. A thread may still be at work. */
  Closed,
  /** The handler's clean-up, then HTTP_END. */
  Ending,
  Finished,
}

const { Received, Mapping, Authorizing, AwaitingBody, Handling, Restarting } = RequestState;
const { Refused, Closed, Ending, Finished } = RequestState;

const TRANSITIONS = new Transitions<RequestState>("A request", RequestState, {
  [Received]: [Mapping, Refused, Closed],
  [Mapping]: [Mapping, Authorizing, Restarting, Refused, Closed],
  [Authorizing]: [AwaitingBody, Restarting, Refused, Closed],
  [AwaitingBody]: [Handling, Restarting, Refused, Closed],
  [Handling]: [Restarting, Refused, Closed],
  [Restarting]: [Mapping, Handling, Restarting, Refused, Closed],
  [Refused]: [Refused, Closed],
  [Closed]: [Ending],
  [Ending]: [Finished],
  [Finished]: [],
});

/** A request's state, and the only code that changes it. */
export abstract class RequestProgress extends HookHost<LoopSession> {
  private current = Received;

  get state(): RequestState {
    return this.current;
  }

  get closed(): boolean {
    return this.current >= Closed;
  }

  get finished(): boolean {
    return this.current === Finished;
  }

  protected moveTo(next: RequestState): void {
    this.current = TRANSITIONS.check(this.current, next);
  }
}
