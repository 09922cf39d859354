import { checkTextOrBytes, invalidArgument } from "../../api/arguments.js";
import { LSI_HEADEROP_ADD, LSI_HEADEROP_MERGE, LSI_HEADEROP_SET } from "../../api/constants.js";
import type { ThreadSession } from "../../api/session.js";

const DECODED_BY_FETCH = /^(?:(?:x-)?gzip|deflate|br)$/i;

/** Sends what a Fetch application has returned. `signal` ends a wait for its body. */
export async function sendResponse(
  response: Response,
  session: ThreadSession,
  signal: AbortSignal,
): Promise<void> {
  if (typeof response?.status !== "number" || !response.headers)
    throw invalidArgument("What a Fetch application returns", "a Response", response);
  const reader = response.body?.getReader();
  const cancel = (): void => void reader?.cancel(signal.reason).catch(() => {});
  signal.addEventListener("abort", cancel);
  try {
    signal.throwIfAborted();
    setHead(response, session);
    if (reader) await sendBody(reader, session);
  } finally {
    cancel();
  }
}

/** The application's headers replace those that hooks have set, except for the two that accumulate. */
function setHead(response: Response, session: ThreadSession): void {
  session.set_status_code(response.status);
  const stale = staleHeaders(response);
  for (const [name, value] of response.headers) {
    const op =
      name === "set-cookie" ? LSI_HEADEROP_ADD : name === "vary" ? LSI_HEADEROP_MERGE : LSI_HEADEROP_SET;
    if (!stale.includes(name)) session.set_resp_header(name, value, op);
  }
}

/** A response from the global `fetch` still describes the connection and the encoding that it came by. */
function staleHeaders({ url, headers }: Response): string[] {
  if (!url) return [];
  const isDecoded = DECODED_BY_FETCH.test(headers.get("content-encoding") ?? "");
  return ["connection", "keep-alive", ...(isDecoded ? ["content-encoding", "content-length"] : [])];
}

/** A body that is one ready piece goes with its length. Any other is flushed piece by piece. */
async function sendBody(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  session: ThreadSession,
): Promise<void> {
  let immediate: NodeJS.Immediate | undefined;
  const nextTurn = new Promise<undefined>((resolve) => {
    immediate = setImmediate(resolve, undefined);
  });
  let next = reader.read();
  const first = await Promise.race([next, nextTurn]);
  if (first?.value !== undefined) next = reader.read();
  const isWhole = first && (await Promise.race([next, nextTurn]))?.done;
  clearImmediate(immediate);

  if (first?.value !== undefined) {
    checkTextOrBytes("A piece of a Response's body", first.value);
    if (isWhole) session.set_resp_content_length(Buffer.byteLength(first.value));
    session.append_resp_body(first.value);
  }
  if (isWhole) return;
  session.flush();
  if (session.get_req_method() === "HEAD") return;
  for (let piece = await next; !piece.done; piece = await reader.read()) {
    session.append_resp_body(piece.value);
    // Making the next piece may block this thread, so no later turn of its event loop can be counted on.
    session.flush();
  }
}
