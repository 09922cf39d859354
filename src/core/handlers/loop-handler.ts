import { invalidArgument } from "../../api/arguments.js";
import { LSI_RSP_DONE, LSI_RSP_ERROR, LSI_RSP_MORE } from "../../api/constants.js";
import type { LoopHandler } from "../../api/module.js";
import type { LoopSession } from "../../api/session.js";
import { isPromiseLike, statusOfResult } from "../../session/handler-outcome.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { Exchange, Handler } from "../request/exchange.js";
import type { HandlerRun } from "../request/handler-run.js";
import { EndWatch } from "./end-watch.js";

export function createLoopHandler(module: LoadedModule, callbacks: LoopHandler): Handler {
  const endWatch = new EndWatch(module);
  return { module, createRun: (exchange) => new LoopRun(exchange, module, callbacks, endWatch) };
}

/** Calls a loop handler's callbacks, never two at once, until its response has ended. */
class LoopRun implements HandlerRun {
  running = false;
  readonly holdsRequest = false;
  readonly inDemand = false;
  private cancelled = false;
  private bodyIsNew: boolean;
  /** What `set_handler_write_state` last said. */
  private writeState: boolean | undefined;
  private writeScheduled = false;

  constructor(
    private readonly exchange: Exchange,
    private readonly module: LoadedModule,
    private readonly callbacks: LoopHandler,
    private readonly endWatch: EndWatch,
  ) {
    this.bodyIsNew = exchange.hasBody;
  }

  start(): void {
    this.invoke("begin_process", this.callbacks.begin_process);
  }

  onBodyReadable(): void {
    this.bodyIsNew = true;
    this.carryOn();
  }

  onResponseRoom(): void {
    // A handler that stopped reading because the client was behind has no other cue to go on.
    this.bodyIsNew ||= this.exchange.body.available > 0;
    this.carryOn();
  }

  cancel(): void {
    this.cancelled = true;
  }

  setWriteState(on: boolean): void {
    this.writeState = on;
    this.scheduleWrite();
  }

  private get isOver(): boolean {
    return this.cancelled || this.exchange.response.ended || this.exchange.isRedirecting;
  }

  private invoke(name: string, callback: (session: LoopSession) => unknown): void {
    const { exchange } = this;
    this.running = true;
    let status: number;
    try {
      const session = exchange.sessionOf(this.module);
      const result = exchange.call(callback, this.callbacks, session);
      if (isPromiseLike(result)) {
        this.await(name, result);
        return;
      }
      status = statusOfResult(result, session);
    } catch (error) {
      this.threw(name, error);
      return;
    }
    this.returned(status);
  }

  private await(name: string, result: PromiseLike<unknown>): void {
    Promise.resolve(result)
      .then((value) => statusOfResult(value, this.exchange.sessionOf(this.module)))
      .then(
        (status) => this.returned(status),
        (error) => this.threw(name, error),
      );
  }

  private returned(status: number): void {
    this.running = false;
    if (this.cancelled) return;
    this.exchange.handlerReturned(status);
    if (!this.callbacks.on_write_resp && !this.cancelled) this.endWatch.afterReturn(this.exchange);
    this.carryOn();
  }

  private threw(name: string, error: unknown): void {
    this.running = false;
    const status = this.exchange.reportThrow(this.module, error, name);
    if (!this.cancelled) this.exchange.handlerFailed(status);
  }

  private carryOn(): void {
    if (this.running || this.isOver) return;
    const onRead = this.callbacks.on_read_req_body;
    if (!onRead) return this.scheduleWrite();
    const { body, response } = this.exchange;
    if (this.bodyIsNew && (body.complete || (body.available > 0 && !body.waitForAll))) {
      this.bodyIsNew = false;
      this.invoke("on_read_req_body", onRead);
      return;
    }
    // The client may want the answer so far before it sends more.
    if (!body.complete && !body.waitForAll && response.produced > 0) response.flush();
    this.scheduleWrite();
  }

  private get wantsToWrite(): boolean {
    if (!this.callbacks.on_write_resp || this.running || this.isOver) return false;
    const { body, response } = this.exchange;
    const begun = body.complete || response.committed || response.produced > 0;
    return (this.writeState ?? (begun || !this.callbacks.on_read_req_body)) && !response.full;
  }

  /** One call a turn of the loop, so that an endless writer cannot starve other requests. */
  private scheduleWrite(): void {
    if (this.writeScheduled || !this.wantsToWrite) return;
    this.writeScheduled = true;
    setImmediate(() => this.write());
  }

  private write(): void {
    this.writeScheduled = false;
    if (!this.wantsToWrite) return;
    const { response } = this.exchange;
    const before = response.produced;
    this.invoke("on_write_resp", (session) => {
      const result = this.callbacks.on_write_resp?.(session);
      if (result === LSI_RSP_ERROR) return 500;
      if (result !== LSI_RSP_DONE && result !== LSI_RSP_MORE) {
        throw invalidArgument(
          "What on_write_resp returns",
          "LSI_RSP_DONE, LSI_RSP_MORE or LSI_RSP_ERROR",
          result,
        );
      }
      if (this.isOver) return 0;
      if (result === LSI_RSP_DONE) response.end();
      else if (response.produced > 0) response.flush();
      if (response.produced === before && !this.isOver) this.pauseWriting();
      return 0;
    });
  }

  /** A handler that asks for more calls but has nothing to write must not spin the loop. */
  private pauseWriting(): void {
    this.writeScheduled = true;
    setTimeout(() => this.write(), 1);
  }
}
