import type { Agent } from "undici";
import { HeddleError, messageOf } from "../../api/errors.js";
import { lazyPackage } from "../../session/lazy.js";
import { describeCall } from "../describe-call.js";
import type { JobCalls, OutboundRequest } from "../messages.js";

const undici = lazyPackage<typeof import("undici")>("undici");

const LONGEST_TIMEOUT = 2 ** 31 - 1;

type Answer = ReturnType<JobCalls["fetch"]>;

/** Makes threads' outbound calls on the loop, so that they all share one set of connections. */
export class Outbound {
  private agent: Agent | undefined;

  async fetch(request: OutboundRequest, cancellation: AbortController): Promise<Answer> {
    const what = describeCall(request);
    const timeOut = (): void =>
      cancellation.abort(
        new HeddleError(
          "HEDDLE_FETCH_TIMEOUT",
          `${what} took longer than its timeout (${request.timeout} ms)`,
        ),
      );
    const timer = setTimeout(timeOut, Math.min(request.timeout, LONGEST_TIMEOUT));
    // undici holds an abort back until the connection is made.
    const aborted = new Promise<never>((_, reject) => {
      cancellation.signal.addEventListener("abort", () => reject(cancellation.signal.reason));
    });
    try {
      return await Promise.race([aborted, this.exchange(request, what, cancellation.signal)]);
    } catch (cause) {
      if (cause instanceof HeddleError) throw cause;
      throw new HeddleError(
        "HEDDLE_FETCH_FAILED",
        `${what} failed: ${messageOf(cause) || (cause as NodeJS.ErrnoException).code}`,
      );
    } finally {
      clearTimeout(timer);
    }
  }

  async close(): Promise<void> {
    await this.agent?.destroy();
  }

  private async exchange(
    { url, method, headers, body, limit }: OutboundRequest,
    what: string,
    signal: AbortSignal,
  ): Promise<Answer> {
    this.agent ??= new (undici().Agent)({ headersTimeout: 0, bodyTimeout: 0 });
    const response = await undici().request(url, { dispatcher: this.agent, method, headers, body, signal });
    const { statusCode: status } = response;
    const lines = Object.entries(response.headers).flatMap(([name, values]) =>
      [values ?? []].flat().map((value): [string, string] => [name, value]),
    );
    if (method === "HEAD" || status === 304) {
      // Their Content-Length is that of a body that is not sent, which undici takes for a fault in a 304.
      response.body.on("error", () => {}).resume();
      return { status, headers: lines, body: new Uint8Array() };
    }
    const checkSize = (bytes: number): void => {
      if (bytes <= limit) return;
      response.body.on("error", () => {}).destroy();
      throw new HeddleError(
        "HEDDLE_FETCH_TOO_LARGE",
        `${what} answered with more than its limit (${limit} bytes)`,
      );
    };
    checkSize(Number(response.headers["content-length"] ?? 0));
    const pieces: Buffer[] = [];
    let size = 0;
    for await (const piece of response.body) {
      size += piece.length;
      checkSize(size);
      pieces.push(piece);
    }
    // Buffer.concat would use Node's shared pool, and the thread would be sent all of that.
    const whole = Buffer.allocUnsafeSlow(size);
    pieces.reduce((offset, piece) => offset + piece.copy(whole, offset), 0);
    return { status, headers: lines, body: whole };
  }
}
