import type { Agent } from "undici";
import { HeddleError, messageOf } from "../../api/errors.js";
import { lazyPackage } from "../../session/lazy.js";
import type { JobCalls, OutboundRequest } from "../messages.js";

const undici = lazyPackage<typeof import("undici")>("undici");

const LONGEST_TIMEOUT = 2 ** 31 - 1;

type Answer = ReturnType<JobCalls["fetch"]>;

/** Makes threads' outbound calls on the loop, so that they all share one set of connections. */
export class Outbound {
  private agent: Agent | undefined;

  async fetch(request: OutboundRequest, cancellation: AbortController): Promise<Answer> {
    // Messages go to logs, and a URL's credentials and query may be secret.
    const { origin, pathname } = new URL(request.url);
    const what = `${request.method} ${origin}${pathname}`;
    const timeout = new HeddleError(
      "HEDDLE_FETCH_TIMEOUT",
      `${what} took longer than its timeout (${request.timeout} ms)`,
    );
    const timer = setTimeout(() => cancellation.abort(timeout), Math.min(request.timeout, LONGEST_TIMEOUT));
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
    const declared = method === "HEAD" ? 0 : Number(response.headers["content-length"] ?? 0);
    const pieces: Buffer[] = [];
    let size = 0;
    for await (const piece of response.body) {
      size += piece.length;
      if (Math.max(size, declared) > limit)
        throw new HeddleError(
          "HEDDLE_FETCH_TOO_LARGE",
          `${what} answered with more than its limit (${limit} bytes)`,
        );
      pieces.push(piece);
    }
    const lines = Object.entries(response.headers).flatMap(([name, values]) =>
      [values ?? []].flat().map((value): [string, string] => [name, value]),
    );
    return { status: response.statusCode, headers: lines, body: new Uint8Array(Buffer.concat(pieces)) };
  }
}
