import type { Agent, ClientRequest, IncomingMessage } from "node:http";
import { HeddleError, messageOf } from "../../api/errors.js";
import { lazyPackage } from "../../session/lazy.js";
import { describeCall } from "../describe-call.js";
import type { JobCalls, OutboundRequest } from "../messages.js";

const http = lazyPackage<typeof import("node:http")>("node:http");
const https = lazyPackage<typeof import("node:https")>("node:https");

const LONGEST_TIMEOUT = 2 ** 31 - 1;
const CONNECT_TIMEOUT_MS = 10_000;
/** Below the 5 s after which many servers close an idle connection. */
const IDLE_TIMEOUT_MS = 4000;
const MAX_HEAD_BYTES = 256 * 1024;
const IDEMPOTENT = /^(?:GET|HEAD|OPTIONS|PUT|DELETE)$/;

type Answer = ReturnType<JobCalls["fetch"]>;

/** Node tells the request why an answer broke off, and the response only that it did. */
const faults = new WeakMap<IncomingMessage, Error>();

/** Makes threads' outbound calls on the loop, so that they all share one set of connections. */
export class Outbound {
  private readonly agents = new Map<string, Agent>();

  async fetch(request: OutboundRequest, cancellation: AbortController): Promise<Answer> {
    const what = describeCall(request);
    const { signal } = cancellation;
    const timeOut = (): void =>
      cancellation.abort(
        new HeddleError(
          "HEDDLE_FETCH_TIMEOUT",
          `${what} took longer than its timeout (${request.timeout} ms)`,
        ),
      );
    const timer = setTimeout(timeOut, Math.min(request.timeout, LONGEST_TIMEOUT));
    try {
      return await readAnswer(await this.send(request, signal), request);
    } catch (error) {
      const cause = signal.aborted ? signal.reason : error;
      if (cause instanceof HeddleError) throw cause;
      throw new HeddleError("HEDDLE_FETCH_FAILED", `${what} failed: ${messageOf(cause) || cause.code}`);
    } finally {
      clearTimeout(timer);
    }
  }

  async close(): Promise<void> {
    for (const agent of this.agents.values()) agent.destroy();
  }

  private send(request: OutboundRequest, signal: AbortSignal): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      const call = this.open(request, signal);
      let answer: IncomingMessage | undefined;
      call.on("response", (response) => {
        answer = response;
        resolve(response);
      });
      const refuseTunnel = (_: unknown, socket: { destroy(): void }): void => {
        socket.destroy();
        reject(new Error("the server switched to another protocol"));
      };
      call.on("upgrade", refuseTunnel).on("connect", refuseTunnel);
      call.on("error", (error: NodeJS.ErrnoException) => {
        if (answer) return void faults.set(answer, error);
        // The server closed an idle connection just as it was taken (RFC 9112, 9.3.1).
        const wasStale = call.reusedSocket && (error.code === "ECONNRESET" || error.code === "EPIPE");
        if (wasStale && IDEMPOTENT.test(request.method)) resolve(this.send(request, signal));
        else reject(error);
      });
      call.end(typeof request.body === "string" ? Buffer.from(request.body) : request.body);
    });
  }

  private open({ url, method, headers: lines, body }: OutboundRequest, signal: AbortSignal): ClientRequest {
    const target = new URL(url);
    target.username = target.password = "";
    const client = target.protocol === "https:" ? https() : http();
    const agent =
      this.agents.get(target.protocol) ?? new client.Agent({ keepAlive: true, timeout: IDLE_TIMEOUT_MS });
    this.agents.set(target.protocol, agent);

    const headers: Record<string, string | string[]> = Object.create(null);
    for (let i = 0; i < lines.length; i += 2) {
      const name = lines[i].toLowerCase();
      headers[name] = name in headers ? [headers[name], lines[i + 1]].flat() : lines[i + 1];
    }
    // The body is whole, so its length frames it, whatever headers were copied from elsewhere.
    delete headers["transfer-encoding"];
    delete headers["content-length"];
    if (body?.length) headers["content-length"] = `${Buffer.byteLength(body)}`;

    const call = client.request(target, { agent, method, headers, signal, maxHeaderSize: MAX_HEAD_BYTES });
    call.maxHeadersCount = 0;
    return call.once("socket", (socket) => {
      if (!socket.connecting) return;
      const giveUp = (): unknown => call.destroy(new Error(`no connection after ${CONNECT_TIMEOUT_MS} ms`));
      const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
      const stop = (): void => clearTimeout(timer);
      socket.once(target.protocol === "https:" ? "secureConnect" : "connect", stop).once("close", stop);
    });
  }
}

async function readAnswer(response: IncomingMessage, request: OutboundRequest): Promise<Answer> {
  const { statusCode: status = 0, rawHeaders } = response;
  const headers: [string, string][] = [];
  for (let i = 0; i < rawHeaders.length; i += 2)
    headers.push([rawHeaders[i].toLowerCase(), rawHeaders[i + 1]]);
  const transfer = response.headers["transfer-encoding"];
  // These end with their head, whatever their headers say (RFC 9112, 6.3).
  if (request.method === "HEAD" || status === 204 || status === 304) {
    // A server that announces a body here may send it too, and it would be read as the next answer.
    if (status === 204 && (transfer || Number(response.headers["content-length"]) > 0)) response.destroy();
    else response.resume();
    return { status, headers, body: new Uint8Array() };
  }
  const refuse = (error: Error): never => {
    response.destroy();
    throw error;
  };
  const checkSize = (bytes: number): void => {
    if (bytes <= request.limit) return;
    const problem = `${describeCall(request)} answered with more than its limit (${request.limit} bytes)`;
    refuse(new HeddleError("HEDDLE_FETCH_TOO_LARGE", problem));
  };
  if (transfer && !/^(?:chunked|identity)$/i.test(transfer))
    refuse(new Error(`its Transfer-Encoding, ${transfer}, is not supported`));
  checkSize(Number(response.headers["content-length"] ?? 0));

  const pieces: Buffer[] = [];
  let size = 0;
  try {
    for await (const piece of response) {
      size += piece.length;
      checkSize(size);
      pieces.push(piece);
    }
  } catch (error) {
    if (error instanceof HeddleError) throw error;
    const why = faults.get(response)?.message ?? "the connection closed";
    throw new Error(`its answer broke off after ${size} bytes of body: ${why}`);
  }
  // Buffer.concat would use Node's shared pool, and the thread would be sent all of that.
  const body = Buffer.allocUnsafeSlow(size);
  pieces.reduce((offset, piece) => offset + piece.copy(body, offset), 0);
  return { status, headers, body };
}
