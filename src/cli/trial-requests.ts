// The requests that `heddle race` sends.
import { request as httpRequest, METHODS } from "node:http";
import { messageOf } from "../api/errors.js";
import { CommandError, EXIT_USAGE } from "./exit-codes.js";

/** An endless response, such as an event stream, is cut off after this long. */
const RESPONSE_TIME = 20_000;

export interface TrialRequest {
  method: string;
  path: string;
  /** Chooses the virtual host. The connection is always to the trial server. */
  host?: string;
  body?: string;
}

/** Reads `METHOD /path [body]`. The path may be a whole URL, to give a Host. */
export function parseRequest(text: string): TrialRequest {
  const [, word = "", host, path = "/", body] =
    /^\s*([A-Za-z-]+)\s+(?=\/|https?:\/\/)(?:https?:\/\/([\w.:[\]-]+))?(\/\S*)?(?:\s+(.*))?$/s.exec(text) ??
    [];
  const method = word.toUpperCase();
  if (!METHODS.includes(method) || method === "CONNECT") {
    const problem = `--request must be 'METHOD /path [body]', such as 'POST /add 5', but got ${JSON.stringify(text)}`;
    throw new CommandError(problem, EXIT_USAGE);
  }
  return { method, path: path.replace(/[^!-~]+/g, encodeURIComponent), host, body: body || undefined };
}

function contentTypeOf(body: string): string {
  if (/^[[{]/.test(body)) return "application/json";
  return /^[^\s=]+=\S*$/.test(body) ? "application/x-www-form-urlencoded" : "text/plain; charset=utf-8";
}

/** Gives the response's status, or why there was no whole response. */
export function sendRequest(origin: string, { method, path, host, body }: TrialRequest): Promise<string> {
  const headers = {
    ...(host && { host }),
    ...(body && { "content-type": contentTypeOf(body), "content-length": Buffer.byteLength(body) }),
  };
  const signal = AbortSignal.timeout(RESPONSE_TIME);
  return new Promise((resolve) => {
    const fail = (error: unknown): void =>
      resolve(signal.aborted ? `cut off after ${RESPONSE_TIME / 1000} s` : messageOf(error));
    httpRequest(origin, { method, path, headers, signal, agent: false }, (response) => {
      response
        .on("error", fail)
        .on("end", () => resolve(String(response.statusCode)))
        .resume();
    })
      .on("error", fail)
      .end(body);
  });
}
