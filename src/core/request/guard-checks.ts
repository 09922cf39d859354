// Sees to it that a guard gets what it is to judge, or that somebody is told.
import * as lsi from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import { headerPairs } from "../../session/header-list.js";
import type { ResponseHead } from "../../session/response-head.js";
import type { HookHost } from "../hooks/hook-host.js";
import { type Hook, L4_POINTS, pointNames } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { RESPONSE_HOOK_POINTS } from "../response/hooked-outlet.js";
import type { Scope } from "../routing/scope.js";
import type { Exchange } from "./exchange.js";
import { RequestState } from "./request-state.js";

/** A body up to this size stays readable for the hooks that follow its handler. */
const KEPT_BYTES = 64 * 1024;
const SILENCE_MS = 1000;

/**
 * A handler waits for its body's guards for as long as the body keeps coming. But a client may hold the rest back
 * until its handler has begun, so this calls back if it falls silent.
 */
export function whenSilent(body: Exchange["body"], onSilent: () => void): void {
  const timer = setTimeout(onSilent, SILENCE_MS);
  const watch = (): void => {
    if (body.arrived || body.stopped) return clearTimeout(timer);
    timer.refresh();
    body.whenChanged(watch);
  };
  watch();
}

export function warnOfLateRefusal({ core, handler }: Exchange): void {
  if (!handler?.module) return;
  core.warnOnce(
    "A request body was refused after its handler had begun, because the client paused. To rule that out, call set_req_wait_full_body() from a hook before the handler.",
  );
}

export function prepareBodyForHooks(exchange: Exchange): void {
  const { body } = exchange;
  if (!body.expected) return;
  if (exchange.hooksOn(lsi.LSI_HKPT_RCVD_REQ_BODY).length > 0) body.guard();
  else if ((body.length ?? Infinity) <= KEPT_BYTES && !body.started) {
    if (exchange.mayHaveHooks(RESPONSE_HOOK_POINTS | (1 << lsi.LSI_HKPT_HTTP_END))) body.unread.retain();
  }
}

/** Before a hook reads the request's body: one that found it empty or cut would pass what it should refuse. */
export function checkBodyIsThere({ body }: Exchange, module: LoadedModule): void {
  if (!body.expected) return;
  if (body.unread.lostItsStart) {
    const advice = "call set_req_wait_full_body() from a hook before the handler";
    throw new HeddleError("HEDDLE_BODY_CONSUMED", `The handler has already read the request body: ${advice}`);
  }
  if (!body.started && !body.waitForAll && !body.stopped)
    module.warnOnce(
      "A hook found the request body empty, since none is taken before HTTP_AUTH has passed. Read it at RCVD_REQ_BODY.",
    );
}

/** Before a hook gets the response's body. */
export function checkResponseIsThere({ response }: Exchange, module: LoadedModule): void {
  if (response.isPartlySent || response.status === 206)
    module.warnOnce(
      "A hook got only a part of a response body: the rest was already sent, or not asked for. Call set_resp_wait_full_body() by RECV_RESP_HEADER.",
    );
}

/** The refusal of a body must not carry what its handler had already answered, such as a cookie. */
export function dropHandlersHeaders(head: ResponseHead, presetLines: readonly string[]): void {
  const refusals = headerPairs(head.lines).filter(([name]) =>
    /^(?:www-authenticate|retry-after)$/i.test(name),
  );
  head.lines = [...presetLines, ...refusals.flat()];
}

/** After an internal redirect. A body's filters are chosen when it begins. */
export function warnOfLateFilters(exchange: Exchange): void {
  const { body } = exchange;
  for (const filter of body.expected ? exchange.hooksOn(lsi.LSI_HKPT_RECV_REQ_BODY) : []) {
    if (!body.passesThrough(filter))
      filter.module.warnOnce(
        "The RECV_REQ_BODY hook missed a body that began before an internal redirect led to its context. Switch the module on where the request comes in.",
      );
  }
}

export function warnOfStatusLeftSet({ response, core }: Exchange): void {
  if (response.status !== 401 && response.status !== 403) return;
  core.warnOnce(
    "A hook set the status to 401 or 403 but let the request go on to its handler. To refuse it, return LSI_DENY.",
  );
}

export function warnOfL4Hooks({ core, scope }: HookHost): void {
  for (const module of core.modules) {
    const points = scope.active[module.index] ? module.pointsOn & L4_POINTS : 0;
    if (points)
      module.warnOnce(`The ${pointNames(points)} never runs for requests that come through server.handler.`);
  }
}

/** Whether a hook that is turned on at this point now would not run. */
export function hasPassed({ state, existingBody: body, response }: Exchange, point: number): boolean {
  if (state === RequestState.Restarting) return false;
  if (point === lsi.LSI_HKPT_HTTP_AUTH) return state > RequestState.Authorizing;
  if (point === lsi.LSI_HKPT_RECV_REQ_BODY) return body?.expected === true && body.started;
  if (point === lsi.LSI_HKPT_RCVD_REQ_BODY) return body?.arrived ?? state === RequestState.Handling;
  return (
    response.headSent && point !== lsi.LSI_HKPT_RCVD_RESP_BODY && (RESPONSE_HOOK_POINTS & (1 << point)) !== 0
  );
}

/**
 * Whether an internal redirect, asked for in this state and scope, undoes a call to `enable_hook`. The request's
 * body and its end are the same before and after it, and a guard that was turned on keeps its turn.
 */
export function redirectUndoes(
  { point, module }: Hook,
  on: boolean,
  state: RequestState,
  scope: Scope,
): boolean {
  if (point !== lsi.LSI_HKPT_URI_MAP && point !== lsi.LSI_HKPT_HTTP_AUTH)
    return (RESPONSE_HOOK_POINTS & (1 << point)) !== 0;
  const hasRun =
    scope.active[module.index] && (point === lsi.LSI_HKPT_URI_MAP || state >= RequestState.Authorizing);
  return !on || hasRun;
}
