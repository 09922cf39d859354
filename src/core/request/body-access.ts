import { checkBytes, invalidArgument } from "../../api/arguments.js";
import type { BodyBuffer, ReqArgs, ReqArgsOptions } from "../../api/body.js";
import { LSI_ERROR, LSI_HKPT_RCVD_REQ_BODY, LSI_OK } from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import { readPieces } from "../../session/byte-queue.js";
import { checkFormOptions } from "../forms/form-limits.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { Exchange } from "./exchange.js";
import { checkBodyIsThere } from "./guard-checks.js";
import { parseForm } from "./req-args.js";

/** One module's calls on a request's body. A handler consumes it; a hook takes nothing from anybody. */
export class BodyAccess {
  /** How much of the body this module's hooks have read. */
  private hookOffset = 0;

  constructor(
    private readonly exchange: Exchange,
    private readonly module: LoadedModule,
  ) {}

  read(buf: Uint8Array): number {
    checkBytes("read_req_body's buf", buf);
    const { body, finished } = this.exchange;
    if (!body.expected) return 0;
    if (finished || (body.stopped && !body.complete)) return LSI_ERROR;
    if (!this.readsAsHook) return readPieces(body, buf);
    const piece = this.buffer().read(this.hookOffset, buf.length);
    buf.set(piece);
    this.hookOffset += piece.length;
    return piece.length;
  }

  get isFinished(): boolean {
    const { body, finished } = this.exchange;
    if (!body.expected || !body.arrived) return !body.expected;
    if (this.readsAsHook && !finished && (this.hookOffset > 0 || body.isWithheld))
      return this.hookOffset >= body.keep().size;
    return body.available === 0 && !body.isWithheld;
  }

  waitForAll(): void {
    this.checkNotEnded();
    this.exchange.body.waitForAll = true;
    this.exchange.body.keep();
  }

  buffer(): BodyBuffer {
    this.checkNotEnded();
    if (this.readsAsHook) checkBodyIsThere(this.exchange, this.module);
    return this.exchange.body.keep();
  }

  replace(buf: BodyBuffer): number {
    if (typeof buf?.read !== "function")
      throw invalidArgument("set_req_body_buf's buf", "a body buffer", buf);
    const { body, closed } = this.exchange;
    if (!body.arrived || closed) return LSI_ERROR;
    body.replace(buf);
    return LSI_OK;
  }

  async parseArgs(options?: ReqArgsOptions): Promise<ReqArgs> {
    const checked = checkFormOptions(options);
    this.checkNotEnded();
    const { extras, body, request } = this.exchange;
    if (body.expected && !body.started) {
      const advice = "call it from the handler, or from a RCVD_REQ_BODY hook";
      throw new HeddleError("HEDDLE_INVALID_CALL", `No body is taken before HTTP_AUTH has passed: ${advice}`);
    }
    extras.form ??= parseForm(this.exchange, checked);
    const awaitsGuards = !this.readsAsHook;
    const form = await extras.form;
    while (awaitsGuards && body.isWithheld) {
      if (body.stopped)
        throw new HeddleError("HEDDLE_SESSION_ABORTED", "The request body was refused or cut");
      await new Promise<void>((resolve) => body.whenChanged(resolve));
    }
    return { query: request.parseQuery(), ...form };
  }

  /** A module can be a request's handler and its body's guard at once. */
  private get readsAsHook(): boolean {
    const { exchange, module } = this;
    return exchange.handler?.module !== module || exchange.isInHook(module, LSI_HKPT_RCVD_REQ_BODY);
  }

  private checkNotEnded(): void {
    if (this.exchange.finished)
      throw new HeddleError("HEDDLE_SESSION_ENDED", "The request has ended, and its body is gone");
  }
}
