import * as lsi from "../../api/constants.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { PASSED, runHooks, type Verdict } from "../hooks/run-hooks.js";
import type { Hook } from "../modules/hook-table.js";
import { keepHeadersForPage } from "../response/error-page.js";
import type { Response } from "../response/response.js";
import { removeHeaders } from "../response/rewrites.js";
import { Detours, NO_DETOURS } from "./detours.js";
import { Exchange } from "./exchange.js";
import { redirectUndoes } from "./guard-checks.js";
import type { Redirect } from "./redirect.js";
import { RequestState } from "./request-state.js";

const MAX_REDIRECTS = 10;

/** Takes a request off its way, for a rewrite, a redirect or a second answer, and back onto that of `RequestFlow`. */
export abstract class Rerouting extends Exchange {
  protected detours = NO_DETOURS;

  /** Starts again from the search for a context. */
  protected abstract mapAgain(): void;
  /** Starts the handler that was chosen. */
  protected abstract handle(): void;

  get rewritten(): boolean {
    return this.detours.rewritten;
  }

  skipsHook(hook: Hook): boolean {
    return this.detours.hasRun(hook);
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
    runHooks(this, lsi.LSI_HKPT_HANDLER_RESTART, this, Rerouting.afterRestart);
  }

  /** A redirect by a returned status can tell as much as an answer, so it too waits for the body's guards. */
  override handlerReturned(status: number): void {
    const waits = status >= 300 && status < 400 && this.awaitsGuard && !this.response.ended;
    const location = waits ? this.response.head.get("location") : undefined;
    if (location === undefined) super.handlerReturned(status);
    else this.redirect = { kind: "external", status, location };
  }

  repeatWithoutRange(): void {
    removeHeaders(this.request, ["range", "if-range"]);
    this.restart();
    this.response.head.lines = this.detours.presetLines ?? [];
    runHooks(this, lsi.LSI_HKPT_HANDLER_RESTART, this, (flow, verdict) => {
      if (flow.mayGoOn(verdict)) flow.retireHandler(() => flow.mayGoOn(PASSED) && flow.handle());
    });
  }

  /** Acts on what the last hooks decided. Returns whether the request goes on. */
  protected mayGoOn(verdict: Verdict): boolean {
    if (this.state >= RequestState.Refused || this.response.ended) return false;
    if (verdict !== PASSED) this.refuse(verdict);
    else if (this.redirect) this.followRedirect();
    else return true;
    return false;
  }

  protected detour(): Detours {
    if (this.detours === NO_DETOURS) this.detours = new Detours();
    return this.detours;
  }

  /** Returns the response that it has dropped. */
  private restart(): Response {
    this.moveTo(RequestState.Restarting);
    const old = this.discardResponse();
    this.response.waitForAll = old.waitForAll;
    this.abandonRuns(lsi.LSI_HKPT_RCVD_REQ_BODY);
    return old;
  }

  private rewrite({ uri, query }: { uri: string; query: string | undefined }): void {
    this.request.uri = uri;
    this.request.query = query;
    this.detour().rewritten = true;
  }

  private static afterRestart(flow: Rerouting, verdict: Verdict): void {
    if (!flow.mayGoOn(verdict)) return;
    flow.retireHandler(() => flow.mapAgain());
  }
}
