import { LSI_VAR_HTTPS, LSI_VAR_SERVER_NAME } from "../../api/constants.js";
import type { ThreadSession } from "../../api/session.js";
import { escapePath } from "../../session/uri.js";
import { ThreadState } from "../layout.js";
import { abortedError } from "../messages.js";
import { BlockingSession } from "./blocking-session.js";
import type { FetchApp } from "./fetch-handler.js";
import { sendResponse } from "./fetch-response.js";
import type { ThreadJob } from "./thread-job.js";

/**
 * The request that this thread's one standing async wait is for. `request` is here to stay alive: the signal
 * of a Request that has been collected never fires, though the application may still listen to it.
 */
let watched: { job: ThreadJob; onNews(): void; request: Request } | undefined;
let watching = false;

/** Looks at the watched request whenever the loop has fed its body or cancelled it. */
function watch(): void {
  const current = watched;
  watching = current !== undefined;
  if (!current) return;
  const news = current.job.tools.link.lane.asyncBell.waitAsyncUnless(() => {
    current.onNews();
    return false;
  });
  (news ?? Promise.resolve()).then(watch);
}

export async function serveFetchApp(app: FetchApp, session: ThreadSession): Promise<number | void> {
  const job = BlockingSession.jobOf(session);
  const url = urlOf(session);
  if (!url) return 400;
  const method = session.get_req_method();
  // The Fetch standard forbids these.
  if (method === "TRACE" || method === "CONNECT") return 405;

  const cancellation = new AbortController();
  let wakeReader: (() => void) | undefined;
  const onNews = (): void => {
    if (job.tools.link.isAborted) cancellation.abort(abortedError());
    wakeReader?.();
  };
  const hasBody = method !== "GET" && method !== "HEAD" && session.get_req_content_length() !== 0;
  const awaitNews = (): Promise<void> =>
    new Promise((resolve) => {
      wakeReader = resolve;
    });
  const { signal } = cancellation;
  const body = hasBody ? requestStream(job, awaitNews) : undefined;
  const request = new Request(url, {
    method,
    headers: session.get_req_headers(),
    signal,
    body,
    duplex: "half",
  });
  watched = { job, onNews, request };
  if (watching) onNews();
  else watch();
  try {
    await sendResponse(await app(request, { session }), session, signal);
  } catch (error) {
    job.tools.link.throwIfAborted();
    throw error;
  } finally {
    watched = undefined;
    // A read that is left waiting fails once the request has ended, and does not hang.
    if (wakeReader) setImmediate(wakeReader);
  }
}

/** Built from the cleaned URI, so that the application routes on the same path as hooks have guarded. */
function urlOf(session: ThreadSession): string | undefined {
  const scheme = session.get_req_var_by_id(LSI_VAR_HTTPS) === "on" ? "https" : "http";
  const { forwardedHost } = BlockingSession.jobOf(session).peer;
  const host =
    forwardedHost ?? session.get_req_header("host") ?? session.get_req_var_by_id(LSI_VAR_SERVER_NAME);
  // Each character stands for one byte, which the URL parser would encode as two.
  const query = session
    .get_req_query_string()
    ?.replace(/[#\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const url = `${scheme}://${host}${escapePath(session.get_req_uri())}${query ? `?${query}` : ""}`;
  return /^[^/\\?#@]+$/.test(host ?? "") && URL.canParse(url) ? url : undefined;
}

function requestStream(job: ThreadJob, awaitNews: () => Promise<void>): ReadableStream<Uint8Array> {
  const pull = async (stream: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const { link } = job.live;
    while (!job.reader.isReady && !link.isAborted) {
      link.setState(ThreadState.Reading);
      await awaitNews();
      job.live.link.setState(ThreadState.Running);
    }
    const chunk = job.reader.nextChunk();
    if (chunk) stream.enqueue(chunk);
    else stream.close();
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}
