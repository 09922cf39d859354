// What the parts of a response need of it, and of its request.
import type { Log } from "../../api/log.js";
import type { RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import type { RequestBody } from "../bodies/request-body.js";
import type { HookHost } from "../hooks/hook-host.js";
import type { Verdict } from "../hooks/run-hooks.js";
import type { Transport } from "../http/transport.js";
import type { ResponseProgress } from "./response-state.js";
import type { Wire } from "./wire.js";

/** "last-resort" is the page for a request whose first page failed too. No hook sees it. */
export type Origin = "handler" | "file" | "error-page" | "last-resort";

export interface ResponseView extends ResponseProgress {
  readonly head: ResponseHead;
  readonly origin: Origin;
  /** Body bytes that the handler has given. */
  readonly produced: number;
  /** Nothing is to be sent before the end. */
  waitForAll: boolean;
  readonly hasBody: boolean;
  readonly needsHooks: boolean;
  /** Moves what can move. Anything may call this at any time, a hook that it is running included. */
  pump(): void;
}

export interface ResponseOwner extends HookHost {
  readonly request: RequestHead;
  readonly transport: Transport;
  readonly wire: Wire;
  readonly existingBody: RequestBody | undefined;
  readonly movedBytes: number;
  readonly log: Log;
  /** A redirect waits for the hook or handler that asked for it to return. */
  readonly isRedirecting: boolean;
  /** Nothing while only a hook can have made the response. */
  readonly handler: object | undefined;
  /** A guard of the request has yet to run, so nothing may be sent. */
  readonly awaitsGuard: boolean;
  /** Memory is short, in the worker or on this connection. */
  readonly mustEconomize: boolean;
  /** Other requests are waiting for what this one's handler holds. */
  readonly inDemand: boolean;
  /** A module may yet look at the response's head on the loop. */
  readonly isObserved: boolean;
  /** The handler has answered 101: what the client sends from now on is a new body. */
  onUpgrade(): void;
  followRedirect(): void;
  /** Has the handler answer again, this time not knowing of the Range header. */
  repeatWithoutRange(): void;
  onResponseRoom(): void;
  recount(): void;
  refuse(verdict: Verdict): void;
  fail(status: number, keepHeaders: false): void;
}
