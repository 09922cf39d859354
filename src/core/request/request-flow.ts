import * as lsi from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import type { LoopSession } from "../../api/session.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { PASSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import { L4_POINTS } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { askForWhole, asksForRange } from "../response/rewrites.js";
import type { Scope } from "../routing/scope.js";
import { asksForAFile, chooseHandler } from "./choose-handler.js";
import type { Handler } from "./exchange.js";
import {
  dropHandlersHeaders,
  hasPassed,
  prepareBodyForHooks,
  warnOfL4Hooks,
  warnOfLateFilters,
  warnOfLateRefusal,
  warnOfStatusLeftSet,
  whenSilent,
} from "./guard-checks.js";
import { RequestSession } from "./request-session.js";
import { RequestState } from "./request-state.js";
import { Rerouting } from "./rerouting.js";

/** Requests whose handlers start at the end of this turn of the loop, with or without their bodies. */
let awaitingBody: RequestFlow[] = [];

/**
 * Leads a request to its handler:
 *
 *   HTTP_BEGIN, RECV_REQ_HEADER, [context] URI_MAP, [handler chosen] HTTP_AUTH, [body begins] handler
 *
 * An internal redirect comes back in at [context]. The steps are static, to be passed without closures.
 */
export class RequestFlow extends Rerouting {
  /** When the engine is mounted: where a request goes that nothing here serves. */
  passOn: ((error?: unknown) => void) | undefined;
  private chosen: Handler | undefined;

  get passedOn(): boolean {
    return this.detours.passedOn;
  }

  get handlerType(): "module" | "static" | undefined {
    return this.detours.registered || this.chosen?.module ? "module" : this.chosen && "static";
  }

  begin(): void {
    const { connection } = this;
    if (!connection.isOwn && connection.mayHaveHooks(L4_POINTS)) warnOfL4Hooks(connection);
    if (connection.scope.admitsUnguarded && connection.isOwn) this.reject(503);
    else runHooks(this, lsi.LSI_HKPT_HTTP_BEGIN, this, RequestFlow.afterBegin);
  }

  /** Answers a request that is not fit for request hooks. Those that set up for HTTP_END still run. */
  reject(status: number): void {
    runHooks(this, lsi.LSI_HKPT_HTTP_BEGIN, this, () => this.fail(status));
  }

  register(module: LoadedModule, scriptLength: number | undefined): boolean {
    if (this.detours.registered || this.state > RequestState.Mapping) return false;
    this.detour().registered = module;
    this.request.scriptLength = scriptLength;
    return true;
  }

  override refuse(verdict: Verdict): void {
    if (this.awaitsGuard) {
      warnOfLateRefusal(this);
      if (this.response.isBegun || this.redirect)
        dropHandlersHeaders(this.response.head, this.detours.presetLines ?? []);
    }
    super.refuse(verdict);
  }

  protected override hasPassed(point: number): boolean {
    return hasPassed(this, point);
  }

  protected createSession(module: LoadedModule): LoopSession {
    return new RequestSession(this, module);
  }

  protected mapAgain(): void {
    const detours = this.detour();
    detours.registered = detours.mappedScopes = this.chosen = this.request.scriptLength = undefined;
    RequestFlow.map(this, PASSED);
  }

  protected onBodyComplete(): void {
    if (this.state === RequestState.AwaitingBody && this.mayGoOn(PASSED)) this.handle();
  }

  private static afterBegin(flow: RequestFlow, verdict: Verdict): void {
    if (flow.mayGoOn(verdict)) runHooks(flow, lsi.LSI_HKPT_RECV_REQ_HEADER, flow, RequestFlow.map);
  }

  private static map(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    flow.moveTo(RequestState.Mapping);
    flow.scope = flow.findScope();
    if (flow.scope.unguarded) flow.fail(503, false);
    else if (flow.scope.lateStarters) flow.startLate(flow.scope.lateStarters);
    else RequestFlow.inContext(flow, PASSED);
  }

  /** Runs the early hooks of modules that only the context switches on, once for a request. */
  private startLate(modules: LoadedModule[]): void {
    this.detour().startLate(modules);
    runHooks(this, lsi.LSI_HKPT_HTTP_BEGIN, this, (flow, verdict) => {
      if (flow.mayGoOn(verdict)) runHooks(flow, lsi.LSI_HKPT_RECV_REQ_HEADER, flow, RequestFlow.inContext);
    });
  }

  private static inContext(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    const { registered, mappedScopes } = flow.detours;
    if (registered && !mappedScopes) RequestFlow.afterMap(flow, PASSED);
    else runHooks(flow, lsi.LSI_HKPT_URI_MAP, flow, RequestFlow.afterMap);
  }

  private static afterMap(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    const { rewritten, mappedScopes, redirects } = flow.detours;
    if (rewritten && flow.findScope() !== flow.scope) {
      // The new context may have guards that the old one had not. Each hook still runs only once.
      flow.detour().mappedScopes = [...(mappedScopes ?? []), flow.scope];
      RequestFlow.map(flow, PASSED);
      return;
    }
    flow.moveTo(RequestState.Authorizing);
    flow.chosen = chooseHandler(flow, flow.detours.registered);
    const { module } = flow.chosen;
    if (module?.failed || module?.switchedOff) flow.fail(503, false);
    else if (flow.passOn && redirects === 0 && !module && !asksForAFile(flow)) flow.leave(flow.passOn);
    else if (flow.core.buffers.isSpent && redirects === 0) flow.refuseForMemory();
    else runHooks(flow, lsi.LSI_HKPT_HTTP_AUTH, flow, RequestFlow.afterAuth);
  }

  private static afterAuth(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    flow.moveTo(RequestState.AwaitingBody);
    const needsBody = flow.hasBody || flow.existingBody || flow.mayHaveHooks(1 << lsi.LSI_HKPT_RCVD_REQ_BODY);
    if (needsBody && flow.body.started) warnOfLateFilters(flow);
    if (!needsBody || flow.body.complete) flow.handle();
    else flow.awaitBody();
  }

  private findScope(): Scope {
    return this.vhost?.scopeOfDocument(this.request.uri) ?? this.scope;
  }

  private refuseForMemory(): void {
    countLimit("totalBuffered");
    this.core.warnOnce("Refusing requests with 503 while the bodies in memory are at limits.totalBuffered");
    this.fail(503, false, "Retry-After", "1");
  }

  private leave(passOn: (error?: unknown) => void, error?: unknown): void {
    this.detour().passedOn = true;
    this.close();
    passOn(error);
  }

  private awaitBody(): void {
    const { body } = this;
    prepareBodyForHooks(this);
    if (!body.started && !this.startBody()) return;
    // A small body may be just behind its head.
    if (!body.arrived && awaitingBody.push(this) === 1) setImmediate(RequestFlow.stopAwaitingBodies);
  }

  /** A body that did not come with its head is not waited for, unless a hook needs it first. */
  private static stopAwaitingBodies(): void {
    const flows = awaitingBody;
    awaitingBody = [];
    for (const flow of flows) {
      if (flow.body.isWithheld) whenSilent(flow.body, () => flow.goOnWithoutBody());
      else flow.goOnWithoutBody();
    }
  }

  private goOnWithoutBody(): void {
    if (!this.body.waitForAll && !this.body.arrived) this.onBodyComplete();
  }

  private startBody(): boolean {
    const { body } = this;
    if ((body.length ?? 0) > this.core.config.limits.maxReqBody) {
      countLimit("maxReqBody");
      this.fail(413, false);
      return false;
    }
    if (body.expected && this.transport.isBodyConsumed) {
      const error = new HeddleError(
        "HEDDLE_BODY_CONSUMED",
        "The request body was already consumed, probably by a body parser; mount server.handler before any parser",
      );
      this.log.error({ err: error }, error.message);
      if (this.passOn) this.leave(this.passOn, error);
      else this.fail(500, false);
      return false;
    }
    body.start();
    return true;
  }

  protected handle(): void {
    this.moveTo(RequestState.Handling);
    // The context that a redirect led to may have guards of the body that the first one had not.
    if (this.detours.bodySeenBy)
      runHooks(this, lsi.LSI_HKPT_RCVD_REQ_BODY, this, RequestFlow.afterLateGuards);
    else this.runHandler();
  }

  private static afterLateGuards(flow: RequestFlow, verdict: Verdict): void {
    if (flow.mayGoOn(verdict)) flow.runHandler();
  }

  private runHandler(): void {
    const { request, response } = this;
    const handler = this.chosen as Handler;
    if (this.hasBody) this.body.unread.rewind();
    if (response.existingHead) warnOfStatusLeftSet(this);
    if (response.needsHooks) {
      askForWhole(this, request, response, !handler.module);
      if (this.awaitsGuard || asksForRange(request)) this.detour().presetLines = [...response.head.lines];
    }
    this.startHandler(handler);
  }
}
