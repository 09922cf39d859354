// A body that a module rewrites must not show through what describes the original: ranges, its length, its ETag.
import * as lsi from "../../api/constants.js";
import type { RequestHead } from "../../session/request-head.js";
import type { HookHost } from "../hooks/hook-host.js";
import type { ResponseView } from "./parties.js";

const FILTER_POINTS = [lsi.LSI_HKPT_RECV_RESP_BODY, lsi.LSI_HKPT_SEND_RESP_BODY];
const FILE_TRANSFORM = lsi.LSI_FLAG_TRANSFORM | lsi.LSI_FLAG_PROCESS_STATIC;

/** Headers that hold only for the bytes that the handler gave. */
export const ABOUT_THE_ORIGINAL = [
  "etag",
  "accept-ranges",
  "content-md5",
  "content-digest",
  "repr-digest",
  "digest",
];

/** An event hook is to get the whole body. */
export const isHeldForHooks = (host: HookHost, response: ResponseView): boolean =>
  response.waitForAll || host.hooksOn(lsi.LSI_HKPT_RCVD_RESP_BODY).length > 0;

/** By the hooks that are on at this moment. */
export function mayBeRewritten(host: HookHost, response: ResponseView, isFile: boolean): boolean {
  const flags = isFile ? FILE_TRANSFORM : lsi.LSI_FLAG_TRANSFORM;
  return (
    isHeldForHooks(host, response) ||
    FILTER_POINTS.some((point) => host.hooksOn(point).some(({ flag }) => (flag & flags) === flags))
  );
}

/** By all the hooks that could yet be turned on, since a 304 gives them no cause to be, and shows the ETag. */
export const canRewriteFiles = (host: HookHost): boolean =>
  host.hooksAt(lsi.LSI_HKPT_RCVD_RESP_BODY).length > 0 ||
  FILTER_POINTS.some((point) =>
    host.hooksAt(point).some(({ flag }) => (flag & FILE_TRANSFORM) === FILE_TRANSFORM),
  );

export const asksForRange = (request: RequestHead): boolean =>
  request.method === "GET" && /^\s*bytes\b/i.test(request.header("range") ?? "");

/** Takes the headers out of a request that would have its handler answer with a part, or by a file's ETag. */
export function askForWhole(
  host: HookHost,
  request: RequestHead,
  response: ResponseView,
  isFile: boolean,
): void {
  const hidden = asksForRange(request) && mayBeRewritten(host, response, isFile) ? ["range", "if-range"] : [];
  if (isFile && isHeldForHooks(host, response)) hidden.push("if-none-match");
  removeHeaders(request, hidden);
}

export function removeHeaders(request: RequestHead, lowerNames: string[]): void {
  if (lowerNames.every((name) => request.header(name) === undefined)) return;
  const { headers } = request;
  request.replaceHeaders(headers.filter((_, at) => !lowerNames.includes(headers[at & ~1].toLowerCase())));
}
