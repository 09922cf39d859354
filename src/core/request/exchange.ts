import { threadId } from "node:worker_threads";
import * as lsi from "../../api/constants.js";
import type { Log } from "../../api/log.js";
import { holderEnded } from "../../notifiers/locks/loop-holders.js";
import { isPromiseLike, reportThrow, warnOfHeldLocks } from "../../session/handler-outcome.js";
import type { RequestTag } from "../../session/race-probe.js";
import type { Peer, RequestHead } from "../../session/request-head.js";
import type { Handler, HandlerRun } from "../handlers/handler.js";
import { HookHost } from "../hooks/hook-host.js";
import { REFUSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import type { Transport } from "../http/transport.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { ModuleData } from "../modules/module-data.js";
import type { Connection } from "../net/connection.js";
import { fillWithPage, keepGeneralHeaders } from "../response/error-page.js";
import { Response } from "../response/response.js";
import { Wire } from "../response/wire.js";
import type { VirtualHost } from "../routing/virtual-host.js";
import type { Redirect } from "./redirect.js";
import { RequestBody } from "./request-body.js";
import { RequestFlow } from "./request-flow.js";
import { RequestSession } from "./request-session.js";
import { RequestState } from "./request-state.js";

/**
 * One request and its response, from the head's arrival to HTTP_END. `flow` leads it to its handler;
 * this class sees to it that, whatever then happens, it is answered once and ends once.
 */
export class Exchange extends HookHost<RequestSession> {
  readonly tag: RequestTag | undefined;
  readonly body: RequestBody;
  readonly wire: Wire;
  readonly flow: RequestFlow;
  response: Response;
  handler: Handler | undefined;
  run: HandlerRun | undefined;
  /** Asked for, and waiting for the hook or handler that asked to return. */
  redirect: Redirect | undefined;
  /** The client has its answer, or has gone. */
  closed = false;
  /** HTTP_END has begun. */
  ending = false;
  finished = false;
  runCancelled = false;
  /** For `ClientWatch`. */
  movedBytes = 0;
  /** Set only while somebody wants the request timed. */
  startedAt = 0;
  private failures = 0;
  private afterLetGo: (() => void) | undefined;
  private rareState: RequestState | undefined;

  constructor(
    readonly connection: Connection,
    readonly transport: Transport,
    readonly request: RequestHead,
    readonly peer: Peer,
    readonly vhost: VirtualHost | undefined,
  ) {
    const { core, traffic } = connection;
    super(core, traffic.nextId(), vhost?.scope ?? core.routes.server);
    this.tag = core.probe && { id: this.id, method: request.method, uri: request.target };
    this.body = new RequestBody(this, transport);
    this.wire = new Wire(this, transport);
    this.response = new Response(this);
    this.flow = new RequestFlow(this);
  }

  /** What few requests have, and so is made at first use. */
  get state(): RequestState {
    this.rareState ??= new RequestState(this);
    return this.rareState;
  }

  get existingState(): RequestState | undefined {
    return this.rareState;
  }

  get log(): Log {
    return this.logAs(threadId);
  }

  logAs(thread: number): Log {
    const module = this.handler?.module?.name;
    return this.core.logs.child({ module, session: this.id, thread, trace_id: this.request.traceId });
  }

  moduleData(level: number): ModuleData | undefined {
    return this.finished ? undefined : this.state.moduleData(level);
  }

  /** Calls a module outside any hook or handler. If it throws, the request fails. */
  callOrFail(module: LoadedModule, where: string, callback: (session: RequestSession) => unknown): void {
    const session = this.sessionOf(module);
    const fail = (error: unknown): void => this.handlerFailed(reportThrow(session.log, error, where));
    try {
      const result = this.call(callback, undefined, session);
      if (isPromiseLike(result)) result.then(undefined, fail);
    } catch (error) {
      fail(error);
    }
  }

  startHandler(handler: Handler): void {
    this.handler = handler;
    this.runCancelled = false;
    this.run = handler.createRun(this);
    this.run.start();
  }

  onBodyReadable(): void {
    if (this.run && !this.runCancelled) {
      // The hooks at the body's end may have asked for a redirect.
      if (this.redirect && !this.run.running) this.flow.followRedirect();
      else this.run.onBodyReadable();
    } else if (this.body.complete) {
      this.flow.onBodyComplete();
    }
  }

  /** A handler's callback has returned this status, or 0. */
  handlerReturned(status: number): void {
    const { response } = this;
    if (status >= 300 && !response.ended) this.fail(status);
    else if (this.redirect) this.flow.followRedirect();
    else if (status !== 0 && !response.headSent) response.head.status = status;
  }

  /** A response that the handler has already ended stands. */
  handlerFailed(status: number): void {
    if (!this.response.ended) this.fail(status, false);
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
    const { status } = this.response.head;
    if (verdict === REFUSED) this.fail(status >= 400 ? status : 403);
    else this.fail(verdict, false);
  }

  /**
   * Answers with a status's page in place of whatever was under way; if that is too late, cuts the response.
   * @param keepHeaders whether those set so far that are not about the body go with the page.
   * @param extra header lines to add.
   */
  fail(status: number, keepHeaders = true, ...extra: string[]): void {
    if (this.closed) return;
    const old = this.discardResponse();
    this.abandonRuns();
    this.body.stop();
    if (this.wire.started) {
      this.wire.cut();
      return;
    }
    const page = this.response;
    page.head.status = status;
    page.isErrorPage = status >= 400;
    page.skipsHooks = ++this.failures > 1;
    if (keepHeaders) keepGeneralHeaders(old.head, page.head);
    page.head.lines.push(...extra);
    if (status === 413 && !this.body.arrived) this.transport.closeAfterwards();
    fillWithPage(page, this.scope);
    page.end();
  }

  /** Cancels the handler and drops its response, which it gives. Unless that had started, a new one stands ready. */
  discardResponse(): Response {
    const old = this.response;
    this.redirect = this.afterLetGo = undefined;
    old.dispose();
    if (!this.wire.started) {
      this.wire.reset();
      this.response = new Response(this);
    }
    this.cancelRun();
    return old;
  }

  /** Waits for the handler to let go, and cleans up after it. */
  retireHandler(next: () => void): void {
    if (this.run?.holdsRequest) {
      this.afterLetGo = () => this.retireHandler(next);
      return;
    }
    this.cleanUpHandler();
    next();
  }

  /** The response has gone out, or the client has gone. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    // A thread may work on after ending its response, but not wait for a body that will never come.
    if (!this.response.ended || !this.body.complete) this.cancelRun();
    this.abandonRuns();
    this.response.dispose();
    this.body.stop();
    if (!this.run?.holdsRequest) this.end();
  }

  protected createSession(module: LoadedModule): RequestSession {
    return new RequestSession(this, module);
  }

  private cancelRun(): void {
    if (this.runCancelled || !this.run) return;
    this.runCancelled = true;
    this.run.cancel();
  }

  private cleanUpHandler(): void {
    this.rareState?.events.runPending();
    const module = this.run && this.handler?.module;
    this.run = undefined;
    const callbacks = module?.definition.reqhandler;
    if (module && callbacks?.on_clean_up)
      this.notify(module, "on_clean_up", (session) => callbacks.on_clean_up?.(session));
  }

  private end(): void {
    if (this.ending) return;
    this.ending = true;
    this.cleanUpHandler();
    runHooks(this, lsi.LSI_HKPT_HTTP_END, this.flow, release);
  }
}

const warnOfLocksLeft = ({ log }: Exchange, locks: string[]): void => warnOfHeldLocks(log, locks);

function release({ exchange }: RequestFlow): void {
  exchange.existingState?.events.runPending();
  exchange.connection.traffic.report(exchange);
  exchange.finished = true;
  exchange.existingState?.dispose();
  exchange.body.dispose();
  holderEnded(exchange, warnOfLocksLeft);
  if (exchange.tag) exchange.core.probe?.end(exchange.tag);
  exchange.connection.remove(exchange);
}
