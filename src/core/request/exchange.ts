import { threadId } from "node:worker_threads";
import { LSI_HKPT_HTTP_END } from "../../api/constants.js";
import type { Log } from "../../api/log.js";
import type { LoopSession } from "../../api/session.js";
import { holderEnded } from "../../notifiers/locks/loop-holders.js";
import { warnOfHeldLocks } from "../../session/handler-outcome.js";
import type { RequestTag } from "../../session/race-probe.js";
import type { Peer, RequestHead } from "../../session/request-head.js";
import { reportModuleThrow } from "../../tracing/on-error.js";
import { RequestBody } from "../bodies/request-body.js";
import type { HookHost } from "../hooks/hook-host.js";
import { type HookContext, REFUSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import type { Transport } from "../http/transport.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { ModuleData } from "../modules/module-data.js";
import { endWithPage, keepHeadersForPage } from "../response/error-page.js";
import { Response } from "../response/response.js";
import { Wire } from "../response/wire.js";
import type { VirtualHost } from "../routing/virtual-host.js";
import { RequestExtras } from "./extras.js";
import type { HandlerRun } from "./handler-run.js";
import type { Redirect } from "./redirect.js";
import { RequestProgress, RequestState } from "./request-state.js";

/** What answers requests: static files, a module on the loop, or a module in threads. */
export interface Handler {
  readonly module: LoadedModule | undefined;
  /** Prepares to serve a request. Nothing happens until the run's `start`. */
  createRun(exchange: Exchange): HandlerRun;
}

/** What a request needs of its connection. */
export interface RequestSource extends HookHost {
  /** False if it belongs to a server that the engine is mounted in. */
  readonly isOwn: boolean;
  readonly exchanges: readonly Exchange[];
  readonly traffic: {
    readonly files: Handler;
    handlerOf(module: LoadedModule): Handler | undefined;
    nextId(): number;
    /** Logs and counts a request that is about to finish. */
    report(exchange: Exchange): void;
  };
  remove(exchange: Exchange): void;
}

/**
 * One request and its response, from the head's arrival to HTTP_END. `RequestFlow`, a subclass, leads it to
 * a handler; this class sees to it that, whatever then happens, it is answered once and ends once.
 */
export abstract class Exchange extends RequestProgress implements HookContext {
  readonly tag: RequestTag | undefined;
  readonly wire: Wire;
  /** For `ClientWatch`. */
  movedBytes = 0;
  /** As of the last `recount`. */
  bufferedBytes = 0;
  /** Set only while somebody wants the request timed. */
  startedAt = 0;
  /** Asked for, and waiting for the hook or handler that asked to return. */
  protected redirect: Redirect | undefined;
  private currentResponse: Response;
  private currentHandler: Handler | undefined;
  private currentRun: HandlerRun | undefined;
  private cancelledRun: HandlerRun | undefined;
  private afterLetGo: (() => void) | undefined;
  private ownBody: RequestBody | undefined;
  private ownExtras: RequestExtras | undefined;

  constructor(
    readonly connection: RequestSource,
    readonly transport: Transport,
    readonly request: RequestHead,
    readonly peer: Peer,
    readonly vhost: VirtualHost | undefined,
  ) {
    const { core } = connection;
    super(core, connection.traffic.nextId(), vhost?.scope ?? core.routes.server);
    this.tag = core.probe && { id: this.id, method: request.method, uri: request.target };
    this.wire = new Wire(this, transport);
    this.currentResponse = new Response(this);
  }

  /** `set_uri_qs` has changed the URI or the query. */
  abstract readonly rewritten: boolean;
  /** It has gone to the next middleware of the server that the engine is mounted in. */
  abstract readonly passedOn: boolean;
  abstract readonly handlerType: "module" | "static" | undefined;
  /** Acts on `register_req_handler`. Returns false if it is too late. */
  abstract register(module: LoadedModule, scriptLength: number | undefined): boolean;
  /** Acts on `set_uri_qs`: a rewrite at once, a redirect when its caller has returned. */
  abstract reroute(redirect: Redirect): boolean;
  abstract followRedirect(): void;
  abstract repeatWithoutRange(): void;
  protected abstract onBodyComplete(): void;

  get response(): Response {
    return this.currentResponse;
  }

  get handler(): Handler | undefined {
    return this.currentHandler;
  }

  get run(): HandlerRun | undefined {
    return this.currentRun;
  }

  get runCancelled(): boolean {
    return this.cancelledRun !== undefined;
  }

  get inDemand(): boolean {
    return this.currentRun?.inDemand ?? false;
  }

  get isRedirecting(): boolean {
    return this.redirect !== undefined;
  }

  get awaitsGuard(): boolean {
    return this.state === RequestState.Handling && this.ownBody?.isWithheld === true;
  }

  get stopHooks(): boolean {
    return this.closed || this.currentResponse.ended || this.redirect !== undefined;
  }

  get isObserved(): boolean {
    if (this.hasSessions || this.ownExtras || this.mayHaveHooks(1 << LSI_HKPT_HTTP_END)) return true;
    return this.currentHandler?.module?.definition.reqhandler?.on_clean_up !== undefined;
  }

  /** Ask this first: a request with no body need never make one. */
  get hasBody(): boolean {
    return this.ownBody ? this.ownBody.expected : this.transport.bodyLength !== 0;
  }

  get body(): RequestBody {
    if (!this.ownBody) {
      this.ownBody = new RequestBody(this, this.transport, this.currentHandler ? "skipped" : "declared");
      if (this.state >= RequestState.Refused) this.ownBody.stop();
    }
    return this.ownBody;
  }

  get existingBody(): RequestBody | undefined {
    return this.ownBody;
  }

  /** What few requests have, and so is made at first use. */
  get extras(): RequestExtras {
    this.ownExtras ??= new RequestExtras(this);
    return this.ownExtras;
  }

  get existingExtras(): RequestExtras | undefined {
    return this.ownExtras;
  }

  get log(): Log {
    return this.logAs(threadId);
  }

  logAs(thread: number): Log {
    const module = this.handler?.module?.name;
    return this.core.logs.child({ module, session: this.id, thread, trace_id: this.request.traceId });
  }

  moduleData(level: number): ModuleData | undefined {
    return this.finished ? undefined : this.extras.moduleData(level);
  }

  override reportThrow(module: LoadedModule, error: unknown, where: string): number {
    const report = (session: LoopSession): number =>
      reportModuleThrow(module.definition, session, error, where);
    return this.call(report, undefined, this.sessionOf(module)) as number;
  }

  get mustEconomize(): boolean {
    return this.core.buffers.isTightFor(this.connection.exchanges);
  }

  /** Call when what its bodies hold in memory has changed. */
  recount(): void {
    const sending = this.closed ? 0 : this.wire.unsentBytes + this.currentResponse.bufferedBytes;
    const bytes = this.finished ? 0 : sending + (this.ownBody?.bufferedBytes ?? 0);
    this.core.buffers.used += bytes - this.bufferedBytes;
    this.bufferedBytes = bytes;
  }

  onBodyReadable(): void {
    const { run } = this;
    if (run && !this.runCancelled) {
      // The hooks at the body's end may have asked for a redirect.
      if (this.redirect && !run.running) this.followRedirect();
      else run.onBodyReadable();
      // It may have been waiting for the body's guards.
      if (this.body.complete) this.response.pump();
    } else if (this.body.complete) {
      this.onBodyComplete();
    }
  }

  onResponseRoom(): void {
    this.run?.onResponseRoom();
  }

  onUpgrade(): void {
    this.ownBody?.stop();
    this.ownBody?.dispose();
    this.ownBody = new RequestBody(this, this.transport, "tunnel");
  }

  onTunnelOpen(): void {
    if (!this.body.started) this.body.start();
  }

  /** A handler's callback has returned this status, or 0. */
  handlerReturned(status: number): void {
    const { response } = this;
    if (status >= 300 && !response.ended) this.fail(status);
    else if (this.redirect) this.followRedirect();
    else if (status !== 0 && !response.headSent) response.head.status = status;
  }

  /** A response that the handler has already ended stands. A connection that it has taken over is cut. */
  handlerFailed(status: number): void {
    if (!this.response.isComplete) this.fail(status, false);
  }

  handlerLetGo(): void {
    if (this.run?.holdsRequest) return;
    const next = this.afterLetGo;
    this.afterLetGo = undefined;
    if (this.closed) this.end();
    else next?.();
  }

  /** Answers for a hook or filter that did not pass the request. */
  refuse(verdict: Verdict): void {
    const { status } = this.response;
    if (verdict === REFUSED) this.fail(status >= 400 ? status : 403);
    else this.fail(verdict, false);
  }

  /**
   * Answers with a status's page in place of whatever was under way; if that is too late, cuts the response.
   * @param keepHeaders whether those set so far that are not about the body go with the page. CORS headers always do.
   * @param extra header lines to add.
   */
  fail(status: number, keepHeaders = true, ...extra: string[]): void {
    if (this.closed) return;
    const isSecond = this.state === RequestState.Refused;
    this.moveTo(RequestState.Refused);
    const old = this.discardResponse();
    this.abandonRuns();
    this.ownBody?.stop();
    if (this.wire.started) {
      this.wire.cut();
      return;
    }
    if (status === 413 && !this.body.arrived) this.transport.closeAfterwards();
    const page = this.response;
    page.head.status = status;
    page.origin = isSecond ? "last-resort" : status >= 400 ? "error-page" : "handler";
    keepHeadersForPage(old.head, page.head, keepHeaders);
    page.head.lines.push(...extra);
    endWithPage(page, this.scope);
  }

  /** The response has gone out, or the client has gone. */
  close(): void {
    if (this.closed) return;
    this.moveTo(RequestState.Closed);
    // A thread may work on after ending its response, but not wait for a body that will never come.
    if (!this.response.ended || this.ownBody?.complete === false) this.cancelRun();
    this.abandonRuns();
    this.response.dispose();
    this.ownBody?.stop();
    if (this.run?.holdsRequest) this.recount();
    else this.end();
  }

  protected startHandler(handler: Handler): void {
    this.currentHandler = handler;
    this.currentRun = handler.createRun(this);
    this.currentRun.start();
  }

  /** Cancels the handler and drops its response, which it returns. Unless that had started, a new one stands ready. */
  protected discardResponse(): Response {
    const old = this.response;
    this.redirect = this.afterLetGo = undefined;
    old.dispose();
    if (!this.wire.started) {
      this.wire.reset();
      this.currentResponse = new Response(this);
    }
    this.cancelRun();
    return old;
  }

  /** Waits for the handler to let go, cleans up after it and forgets it. */
  protected retireHandler(next: () => void): void {
    if (this.run?.holdsRequest) {
      this.afterLetGo = () => this.retireHandler(next);
      return;
    }
    this.cleanUpHandler();
    this.currentHandler = this.cancelledRun = undefined;
    next();
  }

  private cancelRun(): void {
    if (this.runCancelled || !this.run) return;
    this.cancelledRun = this.run;
    this.run.cancel();
  }

  private cleanUpHandler(): void {
    this.ownExtras?.events.runPending();
    const module = this.run && this.handler?.module;
    this.currentRun = undefined;
    const callbacks = module?.definition.reqhandler;
    if (module && callbacks?.on_clean_up)
      this.notify(module, "on_clean_up", (session) => callbacks.on_clean_up?.(session));
  }

  private end(): void {
    if (this.state !== RequestState.Closed) return;
    this.moveTo(RequestState.Ending);
    this.cleanUpHandler();
    runHooks(this, LSI_HKPT_HTTP_END, this, Exchange.release);
  }

  private static release(exchange: Exchange): void {
    exchange.ownExtras?.events.runPending();
    exchange.connection.traffic.report(exchange);
    exchange.moveTo(RequestState.Finished);
    exchange.ownExtras?.dispose();
    exchange.ownBody?.dispose();
    exchange.recount();
    holderEnded(exchange, warnOfLocksLeft);
    if (exchange.tag) exchange.core.probe?.end(exchange.tag);
    exchange.connection.remove(exchange);
  }
}

const warnOfLocksLeft = ({ log }: Exchange, locks: string[]): void => warnOfHeldLocks(log, locks);
