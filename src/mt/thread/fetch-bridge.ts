import { LSI_VAR_HTTPS, LSI_VAR_SERVER_NAME } from "../../api/constants.js";
import type { ThreadSession } from "../../api/session.js";
import { escapePath } from "../../session/uri.js";
import { abortedError } from "../messages.js";
import type { FetchApp } from "./fetch-handler.js";
import { sendResponse } from "./fetch-response.js";
import { openChannel, type RequestChannel } from "./request-channel.js";

export async function serveFetchApp(app: FetchApp, session: ThreadSession): Promise<number | void> {
  const channel = openChannel(session);
  const url = urlOf(session);
  if (!url) return 400;
  const method = session.get_req_method();
  // The Fetch standard forbids these.
  if (method === "TRACE" || method === "CONNECT") return 405;

  const cancellation = new AbortController();
  let isOver = false;
  let wakeReader: (() => void) | undefined;
  const hasBody = method !== "GET" && method !== "HEAD" && session.get_req_content_length() !== 0;
  const awaitNews = (): Promise<void> =>
    new Promise((resolve) => {
      if (channel.aborted) throw abortedError();
      if (isOver) session.flush();
      wakeReader = resolve;
    });
  const { signal } = cancellation;
  const body = hasBody ? requestStream(channel, awaitNews) : undefined;
  const request = new Request(url, {
    method,
    headers: session.get_req_headers(),
    signal,
    body,
    duplex: "half",
  });
  // It keeps `request` alive: the signal of a Request that has been collected never fires.
  channel.listener = {
    onReadable: () => wakeReader?.(),
    onDrain() {},
    onAbort() {
      if (!request.signal.aborted) cancellation.abort(abortedError());
      wakeReader?.();
    },
  };
  try {
    await sendResponse(await app(request, { session }), session, signal);
    channel.end();
  } catch (error) {
    throw channel.aborted ? abortedError() : error;
  } finally {
    isOver = true;
    // A read that is left waiting fails once the request has ended, and does not hang.
    if (wakeReader) setImmediate(wakeReader);
  }
}

/** Built from the cleaned URI, so that the application routes on the same path as hooks have guarded. */
function urlOf(session: ThreadSession): string | undefined {
  const scheme = session.get_req_var_by_id(LSI_VAR_HTTPS) === "on" ? "https" : "http";
  const { forwardedHost } = openChannel(session).peer;
  const host =
    forwardedHost ?? session.get_req_header("host") ?? session.get_req_var_by_id(LSI_VAR_SERVER_NAME);
  // Each character stands for one byte, which the URL parser would encode as two.
  const query = session
    .get_req_query_string()
    ?.replace(/[#\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const url = `${scheme}://${host}${escapePath(session.get_req_uri())}${query ? `?${query}` : ""}`;
  return /^[^/\\?#@]+$/.test(host ?? "") && URL.canParse(url) ? url : undefined;
}

function requestStream(channel: RequestChannel, awaitNews: () => Promise<void>): ReadableStream<Uint8Array> {
  const pull = async (stream: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    let chunk = channel.read();
    for (; chunk === undefined; chunk = channel.read()) await awaitNews();
    if (chunk) stream.enqueue(chunk);
    else stream.close();
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}
