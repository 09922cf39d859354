import {
  checkInteger,
  checkMilliseconds,
  checkString,
  checkTextOrBytes,
  invalidArgument,
} from "../../api/arguments.js";
import type { FetchInit, FetchResult } from "../../api/fetch.js";
import { decodeBody } from "../../session/body-text.js";
import type { LoopLink } from "./loop-link.js";

const DEFAULT_TIMEOUT_MS = 30_000;

export function blockingFetch(
  link: LoopLink,
  given: string | URL,
  init: FetchInit,
  defaultLimit: number,
): FetchResult {
  const { method = "GET", headers = {}, body, timeout = DEFAULT_TIMEOUT_MS, limit = defaultLimit } = init;
  const url = `${given}`;
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw invalidArgument("fetch's url", "a full http or https URL", url);
  checkString("fetch's method", method);
  if (body !== undefined) checkTextOrBytes("fetch's body", body);
  checkMilliseconds("fetch's timeout", timeout);
  checkInteger("fetch's limit", limit);
  const pairs = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  // A view would be cloned with all of the buffer behind it.
  const ownBody = body instanceof Uint8Array ? new Uint8Array(body) : body;
  const request = {
    url,
    method: method.toUpperCase(),
    headers: pairs.flat().map(String),
    body: ownBody,
    timeout,
    limit,
  };

  const reply = link.call("fetch", [request]);
  const text = (): string =>
    decodeBody(reply.body, reply.headers.find(([name]) => name === "content-type")?.[1]);
  let parsedHeaders: Headers | undefined;
  return {
    status: reply.status,
    // Node loads its whole fetch implementation for this class, so that waits until it is wanted.
    get headers(): Headers {
      parsedHeaders ??= new Headers(reply.headers);
      return parsedHeaders;
    },
    body: reply.body,
    text,
    json: () => JSON.parse(text()),
  };
}
