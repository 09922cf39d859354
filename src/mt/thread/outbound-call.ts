import { unescape as percentDecode } from "node:querystring";
import {
  checkInteger,
  checkMilliseconds,
  checkString,
  checkTextOrBytes,
  invalidArgument,
} from "../../api/arguments.js";
import { HeddleError, messageOf } from "../../api/errors.js";
import type { FetchInit, FetchResult } from "../../api/fetch.js";
import { decodeBody } from "../../session/body-text.js";
import { findHeader } from "../../session/header-list.js";
import { lazyPackage } from "../../session/lazy.js";
import { describeCall } from "../describe-call.js";
import type { JobCalls, OutboundRequest } from "../messages.js";
import { unzstd } from "./fetch-zstd.js";
import type { JobLink } from "./job-link.js";

const zlib = lazyPackage<typeof import("node:zlib")>("node:zlib");

const DEFAULT_TIMEOUT_MS = 30_000;

export function blockingFetch(
  link: JobLink,
  url: string | URL,
  init: FetchInit,
  defaultLimit: number,
): FetchResult {
  const request = checkedRequest(`${url}`, init, defaultLimit);
  return resultOf(request, link.call("fetch", [request]));
}

function checkedRequest(url: string, init: FetchInit, defaultLimit: number): OutboundRequest {
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw invalidArgument("fetch's url", "a full http or https URL", url);
  if (typeof init !== "object" || init === null) throw invalidArgument("fetch's init", "an object", init);
  const { method = "GET", timeout = DEFAULT_TIMEOUT_MS, limit = defaultLimit } = init;
  const body = init.body ?? undefined;
  checkString("fetch's method", method);
  if (body !== undefined) checkTextOrBytes("fetch's body", body);
  checkMilliseconds("fetch's timeout", timeout);
  checkInteger("fetch's limit", limit);

  const headers = headerLines(init.headers ?? {});
  const { username, password } = new URL(url);
  if ((username || password) && findHeader(headers, "authorization") < 0)
    headers.push(
      "authorization",
      `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString("base64")}`,
    );
  // A view would be cloned with all of the buffer behind it.
  const ownBody = body instanceof Uint8Array ? new Uint8Array(body) : body;
  return { url, method: method.toUpperCase(), headers, body: ownBody, timeout, limit };
}

function headerLines(headers: NonNullable<FetchInit["headers"]>): string[] {
  const wrong = (got: unknown): HeddleError =>
    invalidArgument("fetch's headers", "an object, or pairs of a name and a value", got);
  if (typeof headers !== "object") throw wrong(headers);
  const pairs: unknown[] = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  return pairs.flatMap((pair) => {
    if (!Array.isArray(pair) || pair.length !== 2) throw wrong(pair);
    const [name, value] = pair;
    // So that `{ cookie: session.get_req_header("cookie") }` passes on only what is there.
    if (value === undefined) return [];
    if (typeof value !== "number") checkString(`The value of fetch's header ${name}`, value);
    return [`${name}`, `${value}`];
  });
}

function resultOf(request: OutboundRequest, reply: ReturnType<JobCalls["fetch"]>): FetchResult {
  const { status, body } = reply;
  const values = (wanted: string): string[] =>
    reply.headers.flatMap(([name, value]) => (name === wanted ? value : []));
  // Left as they are, some of these errors would answer our own client with a 400.
  const read = <T>(kind: string, parse: (text: string) => T): T => {
    try {
      const codings = values("content-encoding").join().toLowerCase().split(",");
      const plain = codings.reduceRight(
        (bytes, coding) => decompress(bytes, coding.trim(), request.limit),
        body,
      );
      return parse(decodeBody(plain, values("content-type").at(-1)));
    } catch (cause) {
      const what = `${describeCall(request)} answered ${status} with a body that`;
      throw (cause as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE"
        ? new HeddleError(
            "HEDDLE_FETCH_TOO_LARGE",
            `${what} unpacks to more than its limit (${request.limit} bytes)`,
          )
        : new HeddleError("HEDDLE_FETCH_FAILED", `${what} is not ${kind}: ${messageOf(cause)}`, { cause });
    }
  };
  let headers: Headers | undefined;
  return {
    status,
    // Node loads its whole fetch implementation for this class, so that waits until it is wanted.
    get headers(): Headers {
      headers ??= new Headers(reply.headers);
      return headers;
    },
    body,
    text: () => read("text", (text) => text),
    json: () => read("JSON", JSON.parse),
  };
}

function decompress(body: Uint8Array, coding: string, limit: number): Uint8Array {
  if (coding === "" || coding === "identity" || body.length === 0) return body;
  const options = { maxOutputLength: Math.min(limit, 2 ** 31) };
  if (coding === "gzip" || coding === "x-gzip") return zlib().unzipSync(body, options);
  if (coding === "br") return zlib().brotliDecompressSync(body, options);
  if (coding === "deflate") {
    // Many servers leave out the zlib wrapper that the name promises (RFC 9110, 8.4.1.2).
    const isWrapped = (body[0] & 0x0f) === 8 || (body[0] === 0x1f && body[1] === 0x8b);
    return isWrapped ? zlib().unzipSync(body, options) : zlib().inflateRawSync(body, options);
  }
  if (coding === "zstd") return unzstd(body, options.maxOutputLength);
  throw new Error(`its Content-Encoding, ${coding}, is unknown`);
}
