import * as lsi from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import { suffixOf } from "../../session/uri.js";
import { findDocument } from "../handlers/doc-root.js";
import type { Handler } from "../handlers/handler.js";
import { staticHandler } from "../handlers/static-handler.js";
import type { Hook } from "../hooks/hook-table.js";
import { type HookContext, PASSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { keepGeneralHeaders } from "../response/error-page.js";
import type { Scope } from "../routing/scope.js";
import type { Exchange } from "./exchange.js";
import type { Redirect } from "./redirect.js";

const MAX_REDIRECTS = 10;

enum Step {
  BeforeMap,
  Mapping,
  Authorizing,
  AwaitingBody,
  Handling,
  Restarting,
}

/**
 * Leads a request to its handler:
 *
 *   HTTP_BEGIN, RECV_REQ_HEADER, [context] URI_MAP, [handler chosen] HTTP_AUTH, [body begins] handler
 *
 * An internal redirect comes back in at [context]. The steps are static, to be passed without closures.
 */
export class RequestFlow implements HookContext {
  /** The module that has called `register_req_handler`. */
  registered: LoadedModule | undefined;
  chosen: Handler | undefined;
  rewritten = false;
  /** When the engine is mounted: where a request goes that nothing here serves. */
  passOn: ((error?: unknown) => void) | undefined;
  passedOn = false;
  private step = Step.BeforeMap;
  private redirects = 0;
  /** Contexts whose URI_MAP hooks have run since the last redirect. */
  private mappedScopes: Scope[] | undefined;
  /** RCVD_REQ_BODY hooks that had their turn before an internal redirect. */
  private bodySeenBy: Hook[] | undefined;

  constructor(readonly exchange: Exchange) {}

  get stopHooks(): boolean {
    const { exchange } = this;
    return exchange.closed || exchange.response.ended || exchange.redirect !== undefined;
  }

  skipsHook(hook: Hook): boolean {
    if (hook.point === lsi.LSI_HKPT_RCVD_REQ_BODY) return this.bodySeenBy?.includes(hook) ?? false;
    if (this.mappedScopes === undefined || hook.point !== lsi.LSI_HKPT_URI_MAP) return false;
    return this.mappedScopes.some((scope) => scope.active[hook.module.index]);
  }

  begin(): void {
    const { connection } = this.exchange;
    if (connection.scope.admitsUnguarded && connection.isOwn) this.reject(503);
    else runHooks(this.exchange, lsi.LSI_HKPT_HTTP_BEGIN, this, RequestFlow.afterBegin);
  }

  /** Answers a request that is not fit for request hooks. Those that set up for HTTP_END still run. */
  reject(status: number): void {
    runHooks(this.exchange, lsi.LSI_HKPT_HTTP_BEGIN, this, () => this.exchange.fail(status));
  }

  register(module: LoadedModule, scriptLength: number | undefined): boolean {
    if (this.registered || this.step > Step.Mapping) return false;
    this.registered = module;
    this.exchange.request.scriptLength = scriptLength;
    return true;
  }

  /** Acts on `set_uri_qs`: a rewrite at once, a redirect when its caller has returned. */
  reroute(redirect: Redirect): boolean {
    const { exchange, step } = this;
    if (exchange.closed || exchange.response.headSent || exchange.response.isErrorPage) return false;
    // An answer that no handler made has ended the request's way here, and perhaps its body.
    const answered = exchange.body.stopHooks || (!exchange.run && exchange.response.committed);
    if (answered && redirect.kind !== "external") return false;
    const isRewrite =
      redirect.kind === "rewrite"
        ? step <= Step.Mapping || redirect.uri === exchange.request.uri
        : step === Step.BeforeMap || step === Step.Restarting;
    if (redirect.kind !== "external" && isRewrite) {
      this.rewrite(redirect);
      return true;
    }
    exchange.redirect = redirect;
    // A timer or an event has no return that the engine sees.
    process.nextTick(() => {
      if (exchange.redirect && !exchange.isSuspended && !exchange.run?.running) this.followRedirect();
    });
    return true;
  }

  followRedirect(): void {
    const { exchange } = this;
    const { redirect, request } = exchange;
    if (!redirect || exchange.closed) return;
    if (redirect.kind === "external") {
      exchange.response.head.remove("location");
      exchange.fail(redirect.status, true, "Location", redirect.location);
      return;
    }
    const sameTarget = redirect.uri === request.uri && (redirect.query ?? "") === (request.query ?? "");
    if (sameTarget || ++this.redirects > MAX_REDIRECTS || exchange.wire.started) {
      const why = sameTarget ? "it leads to itself" : `there have been ${MAX_REDIRECTS} already`;
      exchange.log.error({ uri: redirect.uri }, "Refused an internal redirect: %s", why);
      exchange.fail(500, false);
      return;
    }
    const old = exchange.discardResponse();
    keepGeneralHeaders(old.head, exchange.response.head);
    exchange.response.waitForAll = old.waitForAll;
    if (exchange.body.arrived)
      this.bodySeenBy = [...(this.bodySeenBy ?? []), ...exchange.hooksOn(lsi.LSI_HKPT_RCVD_REQ_BODY)];
    exchange.abandonRuns(lsi.LSI_HKPT_RCVD_REQ_BODY);
    this.rewrite(redirect);
    this.step = Step.Restarting;
    runHooks(exchange, lsi.LSI_HKPT_HANDLER_RESTART, this, RequestFlow.afterRestart);
  }

  onBodyComplete(): void {
    if (this.step === Step.AwaitingBody && this.mayGoOn(PASSED)) this.startHandler();
  }

  /** The body did not come with the head, so the handler starts without it, unless a hook has said to wait. */
  stopAwaitingBody(): void {
    const { body } = this.exchange;
    if (!body.waitForAll && !body.arrived) this.onBodyComplete();
  }

  private rewrite({ uri, query }: { uri: string; query: string | undefined }): void {
    this.exchange.request.uri = uri;
    this.exchange.request.query = query;
    this.rewritten = true;
  }

  /** Acts on what the last hooks decided. Gives whether the request goes on. */
  private mayGoOn(verdict: Verdict): boolean {
    const { exchange } = this;
    if (exchange.closed || exchange.response.ended) return false;
    if (verdict !== PASSED) exchange.refuse(verdict);
    else if (exchange.redirect) this.followRedirect();
    else return true;
    return false;
  }

  private static afterBegin(flow: RequestFlow, verdict: Verdict): void {
    if (flow.mayGoOn(verdict)) runHooks(flow.exchange, lsi.LSI_HKPT_RECV_REQ_HEADER, flow, RequestFlow.map);
  }

  private static afterRestart(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    flow.exchange.retireHandler(() => {
      flow.registered = flow.chosen = flow.mappedScopes = undefined;
      flow.exchange.handler = flow.exchange.request.scriptLength = undefined;
      flow.exchange.runCancelled = false;
      RequestFlow.map(flow, PASSED);
    });
  }

  private static map(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    const { exchange } = flow;
    flow.step = Step.Mapping;
    exchange.scope = flow.findScope();
    if (exchange.scope.unguarded) exchange.fail(503, false);
    else if (flow.registered && !flow.mappedScopes) RequestFlow.afterMap(flow, PASSED);
    else runHooks(exchange, lsi.LSI_HKPT_URI_MAP, flow, RequestFlow.afterMap);
  }

  private static afterMap(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    const { exchange } = flow;
    if (flow.rewritten && flow.findScope() !== exchange.scope) {
      // The new context may have guards that the old one had not. Each hook still runs only once.
      flow.mappedScopes = [...(flow.mappedScopes ?? []), exchange.scope];
      RequestFlow.map(flow, PASSED);
      return;
    }
    flow.step = Step.Authorizing;
    flow.chosen = flow.chooseHandler();
    if (flow.chosen.module?.failed || flow.chosen.module?.switchedOff) exchange.fail(503, false);
    else if (flow.passOn && flow.redirects === 0 && flow.isUnmatched()) flow.leave(flow.passOn);
    else runHooks(exchange, lsi.LSI_HKPT_HTTP_AUTH, flow, RequestFlow.afterAuth);
  }

  private static afterAuth(flow: RequestFlow, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    const { exchange } = flow;
    const { body } = exchange;
    flow.step = Step.AwaitingBody;
    if (body.complete) {
      flow.startHandler();
    } else if (!body.expected) {
      if (!body.started) body.start();
    } else if ((body.started || flow.startBody()) && !body.arrived) {
      // A small body may be just behind its head.
      exchange.connection.traffic.atEndOfTurn(flow);
    }
  }

  private findScope(): Scope {
    const { vhost, request, scope } = this.exchange;
    return vhost?.scopeOf(request.uri) ?? scope;
  }

  private chooseHandler(): Handler {
    const { scope, vhost, request } = this.exchange;
    const module = this.registered ?? scope.handlerModule;
    if (module?.handler) {
      // A context that only changes settings does not move the line between script and PATH_INFO.
      if (!this.registered && scope.handlerUri !== scope.contextUri)
        request.scriptLength = scope.handlerUri === "/" ? 0 : scope.handlerUri?.length;
      return module.handler;
    }
    request.scriptLength = request.uri.length;
    const file = vhost?.suffixHandlers.size ? findDocument(scope, request.uri) : undefined;
    const bySuffix = file?.stats.isFile() ? vhost?.suffixHandlers.get(suffixOf(file.uri)) : undefined;
    return bySuffix?.handler ?? staticHandler;
  }

  private isUnmatched(): boolean {
    const { scope, request } = this.exchange;
    if (this.chosen !== staticHandler) return false;
    return (request.method !== "GET" && request.method !== "HEAD") || !findDocument(scope, request.uri);
  }

  private leave(passOn: (error?: unknown) => void, error?: unknown): void {
    this.passedOn = true;
    this.exchange.close();
    passOn(error);
  }

  private startBody(): boolean {
    const { exchange } = this;
    const { body, transport } = exchange;
    if ((body.length ?? 0) > exchange.core.config.limits.maxReqBody) {
      exchange.fail(413, false);
      return false;
    }
    if (transport.isBodyConsumed) {
      const error = new HeddleError(
        "HEDDLE_BODY_CONSUMED",
        "The request body was already consumed, probably by a body parser; mount server.handler before any parser",
      );
      exchange.log.error({ err: error }, error.message);
      if (this.passOn) this.leave(this.passOn, error);
      else exchange.fail(500, false);
      return false;
    }
    body.start();
    return true;
  }

  private startHandler(): void {
    this.step = Step.Handling;
    // The context that a redirect led to may have guards of the body that the first one had not.
    if (this.bodySeenBy)
      runHooks(this.exchange, lsi.LSI_HKPT_RCVD_REQ_BODY, this, RequestFlow.afterLateGuards);
    else this.runHandler();
  }

  private static afterLateGuards(flow: RequestFlow, verdict: Verdict): void {
    if (flow.mayGoOn(verdict)) flow.runHandler();
  }

  private runHandler(): void {
    const { exchange } = this;
    if (exchange.body.expected) exchange.body.unread.rewind();
    exchange.startHandler(this.chosen as Handler);
  }
}
