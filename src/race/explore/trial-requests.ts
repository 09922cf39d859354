// The requests that `heddle race` sends.
import { request as httpRequest, type IncomingHttpHeaders, METHODS } from "node:http";
import { HeddleError, messageOf } from "../../api/errors.js";

/** Of a response's body, this much is kept. */
const MAX_BODY_BYTES = 1 << 20;

/** A request that is sent in each schedule. */
export interface TrialRequest {
  method: string;
  path: string;
  /** Chooses the virtual host. The connection is always to the trial server. */
  host?: string;
  body?: string;
  headers?: Record<string, string>;
}

/** What came back for a {@link TrialRequest}. */
export interface TrialResponse {
  /** It is 0 until the head has come. */
  status: number;
  headers: IncomingHttpHeaders;
  /** The first mebibyte, as text. */
  body: string;
  /** Why the response is not whole, if it is not. */
  error?: string;
}

export const lineOf = ({ method, path }: TrialRequest): string => `${method} ${path}`;

/** Reads `METHOD /path [body]`. The path may be a whole URL, to give a Host. */
export function parseRequest(text: string): TrialRequest {
  const [, word = "", host, path = "/", body] =
    /^\s*([A-Za-z-]+)\s+(?=\/|https?:\/\/)(?:https?:\/\/([\w.:[\]-]+))?(\/\S*)?(?:\s+(.*))?$/s.exec(text) ??
    [];
  const method = word.toUpperCase();
  if (!METHODS.includes(method) || method === "CONNECT") {
    const problem = `A request must be 'METHOD /path [body]', such as 'POST /add 5', but got ${JSON.stringify(text)}`;
    throw new HeddleError("HEDDLE_INVALID_ARGUMENT", problem);
  }
  return { method, path: path.replace(/[^!-~]+/g, encodeURIComponent), host, body: body || undefined };
}

function contentTypeOf(body: string): string {
  if (/^[[{]/.test(body)) return "application/json";
  return /^[^\s=]+=\S*$/.test(body) ? "application/x-www-form-urlencoded" : "text/plain; charset=utf-8";
}

/** Fills in `response` as it comes. It never rejects. */
export function sendRequest(
  origin: string,
  { method, path, host, body, headers: given }: TrialRequest,
  signal: AbortSignal,
  response: TrialResponse = { status: 0, headers: {}, body: "" },
): Promise<TrialResponse> {
  const headers = {
    ...(host && { host }),
    ...(body && { "content-type": contentTypeOf(body), "content-length": Buffer.byteLength(body) }),
    ...given,
  };
  return new Promise((resolve) => {
    const fail = (error: unknown): void => {
      response.error ??= signal.aborted ? "cut off" : messageOf(error);
      resolve(response);
    };
    httpRequest(origin, { method, path, headers, signal, agent: false }, (incoming) => {
      response.status = incoming.statusCode ?? 0;
      response.headers = incoming.headers;
      incoming
        .setEncoding("utf8")
        .on("data", (text) => {
          if (response.body.length < MAX_BODY_BYTES) response.body += text;
        })
        .on("error", fail)
        .on("end", () => resolve(response));
    })
      .on("error", fail)
      .end(body);
  });
}
