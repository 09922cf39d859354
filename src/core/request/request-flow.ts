import * as lsi from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import type { LoopSession } from "../../api/session.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { PASSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import { type Hook, L4_POINTS } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { keepHeadersForPage } from "../response/error-page.js";
import type { Response } from "../response/response.js";
import { askForWhole, asksForRange, removeHeaders } from "../response/rewrites.js";
import type { Scope } from "../routing/scope.js";
import { asksForAFile, chooseHandler } from "./choose-handler.js";
import { Detours, NO_DETOURS } from "./detours.js";
import { Exchange, type Handler } from "./exchange.js";
import {
  dropHandlersHeaders,
  hasPassed,
  prepareBodyForHooks,
  redirectUndoes,
  warnOfL4Hooks,
  warnOfLateFilters,
  warnOfStatusLeftSet,
} from "./guard-checks.js";
import type { Redirect } from "./redirect.js";
import { RequestSession } from "./request-session.js";
import { RequestState } from "./request-state.js";

const MAX_REDIRECTS = 10;

/** Requests whose handlers start at the end of this turn of the loop, with or without their bodies. */
let awaitingBody: RequestFlow[] = [];

/**
 * Leads a request to its handler:
 *
 *   HTTP_BEGIN, RECV_REQ_HEADER, [context] URI_MAP, [handler chosen] HTTP_AUTH, [body begins] handler
 *
 * An internal redirect comes back in at [context]. The steps are static, to be passed without closures.
 */
export class RequestFlow extends Exchange {
  /** When the engine is mounted: where a request goes that nothing here serves. */
  passOn: ((error?: unknown) => void) | undefined;
  private chosen: Handler | undefined;
  private detours = NO_DETOURS;

  get rewritten(): boolean {
    return this.detours.rewritten;
  }

  get passedOn(): boolean {
    return this.detours.passedOn;
  }

  get handlerType(): "module" | "static" | undefined {
    return this.detours.registered || this.chosen?.module ? "module" : this.chosen && "static";
  }

  skipsHook(hook: Hook): boolean {
    return this.detours.hasRun(hook);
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

  reroute(redirect: Redirect): boolean {
    const { state, response } = this;
    if (this.closed || response.headSent || response.isErrorPage) return false;
    if (redirect.kind !== "external") {
      // An answer that no handler made has ended the request's way here, and perhaps its body.
      if (state === RequestState.Refused || (!this.run && response.committed)) return false;
      const isRewrite =
        redirect.kind === "rewrite"
          ? state <= RequestState.Mapping || redirect.uri === this.request.uri
          : state === RequestState.Received || state === RequestState.Restarting;
      if (isRewrite) {
        this.rewrite(redirect);
        return true;
      }
    }
    this.redirect = redirect;
    // A timer or an event has no return that the engine sees.
    process.nextTick(() => {
      if (!this.isSuspended && !this.run?.running) this.followRedirect();
    });
    return true;
  }

  followRedirect(): void {
    const { redirect, request } = this;
    if (!redirect || this.closed) return;
    if (redirect.kind === "external") {
      // It is followed when the body has passed its guards.
      if (this.awaitsGuard) return;
      this.response.head.remove("location");
      this.fail(redirect.status, true, "Location", redirect.location);
      return;
    }
    const detours = this.detour();
    const sameTarget = redirect.uri === request.uri && (redirect.query ?? "") === (request.query ?? "");
    if (sameTarget || ++detours.redirects > MAX_REDIRECTS || this.wire.started) {
      const why = sameTarget ? "it leads to itself" : `there have been ${MAX_REDIRECTS} already`;
      if (detours.redirects > MAX_REDIRECTS) countLimit("redirects");
      this.log.error({ uri: redirect.uri }, "Refused an internal redirect: %s", why);
      this.fail(500, false);
      return;
    }
    const { state } = this;
    keepHeadersForPage(this.restart().head, this.response.head, true);
    if (this.body.arrived)
      detours.bodySeenBy = [...(detours.bodySeenBy ?? []), ...this.hooksOn(lsi.LSI_HKPT_RCVD_REQ_BODY)];
    this.resetSwitches((hook, on) => redirectUndoes(hook, on, state, this.scope));
    this.rewrite(redirect);
    runHooks(this, lsi.LSI_HKPT_HANDLER_RESTART, this, RequestFlow.afterRestart);
  }

  /** A redirect by a returned status can tell as much as an answer, so it too waits for the body's guards. */
  override handlerReturned(status: number): void {
    const waits = status >= 300 && status < 400 && this.awaitsGuard && !this.response.ended;
    const location = waits ? this.response.head.get("location") : undefined;
    if (location === undefined) super.handlerReturned(status);
    else this.redirect = { kind: "external", status, location };
  }

  override refuse(verdict: Verdict): void {
    if (this.awaitsGuard && (this.response.isBegun || this.redirect))
      dropHandlersHeaders(this.response.head, this.detours.presetLines ?? []);
    super.refuse(verdict);
  }

  repeatWithoutRange(): void {
    removeHeaders(this.request, ["range", "if-range"]);
    this.restart();
    this.response.head.lines = this.detours.presetLines ?? [];
    runHooks(this, lsi.LSI_HKPT_HANDLER_RESTART, this, (flow, verdict) => {
      if (flow.mayGoOn(verdict)) flow.retireHandler(() => flow.mayGoOn(PASSED) && flow.handle());
    });
  }

  protected override hasPassed(point: number): boolean {
    return hasPassed(this, point);
  }

  protected createSession(module: LoadedModule): LoopSession {
    return new RequestSession(this, module);
  }

  protected onBodyComplete(): void {
    if (this.state === RequestState.AwaitingBody && this.mayGoOn(PASSED)) this.handle();
  }

  /** Returns the response that it has dropped. */
  private restart(): Response {
    this.moveTo(RequestState.Restarting);
    const old = this.discardResponse();
    this.response.waitForAll = old.waitForAll;
    this.abandonRuns(lsi.LSI_HKPT_RCVD_REQ_BODY);
    return old;
  }

  private detour(): Detours {
    if (this.detours === NO_DETOURS) this.detours = new Detours();
    return this.detours;
  }

  private rewrite({ uri, query }: { uri: string; query: string | undefined }): void {
    this.request.uri = uri;
    this.request.query = query;
    this.detour().rewritten = true;
  }

  /** Acts on what the last hooks decided. Returns whether the request goes on. */
  private mayGoOn(verdict: Verdict): boolean {
    if (this.state >= RequestState.Refused || this.response.ended) return false;
    if (verdict !== PASSED) this.refuse(verdict);
    else if (this.redirect) this.followRedirect();
    else return true;
    return false;
  }

  private static afterBegin(flow: RequestFlow, verdict: Verdict): void {
    if (flow.mayGoOn(verdict)) runHooks(flow, lsi.LSI_HKPT_RECV_REQ_HEADER, flow, RequestFlow.map);
  }

  private static afterRestart(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    flow.retireHandler(() => {
      const detours = flow.detour();
      detours.registered = detours.mappedScopes = flow.chosen = flow.request.scriptLength = undefined;
      RequestFlow.map(flow, PASSED);
    });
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
    for (const flow of flows) if (!flow.body.waitForAll && !flow.body.arrived) flow.onBodyComplete();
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

  private handle(): void {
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
