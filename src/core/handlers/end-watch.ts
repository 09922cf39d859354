import { AUTO_FLUSH_BYTES } from "../../session/response-head.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { Exchange } from "../request/exchange.js";

const PATIENCE_MS = 1000;

/**
 * Warns of a loop handler that seems to have been written for a thread, where returning ends the response.
 * One that ends a response later, or flushes it, knows what it is doing, and is not watched again.
 */
export class EndWatch {
  private state: "unsure" | "watching" | "settled" = "unsure";

  constructor(private readonly module: LoadedModule) {}

  afterReturn(exchange: Exchange): void {
    if (this.state !== "unsure") return;
    const { response } = exchange;
    if (response.ended) {
      this.state = "settled";
      return;
    }
    // The rest of the body may be what it waits for.
    if (this.module.definition.reqhandler?.on_read_req_body && !exchange.body.complete) return;
    this.state = "watching";
    setTimeout(() => {
      this.state = "settled";
      if (response.ended || (response.committed && response.produced < AUTO_FLUSH_BYTES)) return;
      this.module.warnOnce(
        `The handler of module ${this.module.name} returned without ending its response, and its client is left waiting. It runs on the event loop, where it must call session.end_resp(). To run it in a thread, where returning ends the response, add ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL to its reqhandler.`,
      );
    }, PATIENCE_MS).unref();
  }
}
