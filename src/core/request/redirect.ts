import { checkInteger, checkString, invalidArgument } from "../../api/arguments.js";
import * as lsi from "../../api/constants.js";
import type { RequestHead } from "../../session/request-head.js";
import { decodePath, escapePath, escapeStrays, isFullUrl, normalizeUri, queryOf } from "../../session/uri.js";

export type Redirect =
  | { kind: "rewrite" | "internal"; uri: string; query: string | undefined }
  | { kind: "external"; status: number; location: string };

const ACTION_BITS = 0x0f;
const QUERY_BITS = 0x30;
const EXTERNAL_STATUS: Record<number, number | undefined> = {
  [lsi.LSI_URL_REDIRECT_301]: 301,
  [lsi.LSI_URL_REDIRECT_302]: 302,
  [lsi.LSI_URL_REDIRECT_303]: 303,
  [lsi.LSI_URL_REDIRECT_307]: 307,
};

/** Works out what a call to `set_uri_qs` asks for. */
export function planRedirect(request: RequestHead, action: number, uri?: string, qs?: string): Redirect {
  checkInteger("set_uri_qs's action", action, 0, 0xff);
  const kind = action & ACTION_BITS;
  if (kind > lsi.LSI_URL_REDIRECT_307)
    throw invalidArgument("set_uri_qs's action", "made of LSI_URL_*", action);
  if (uri !== undefined) checkString("set_uri_qs's uri", uri);
  if (qs !== undefined) checkString("set_uri_qs's qs", qs);

  const target = kind === lsi.LSI_URL_NOCHANGE ? undefined : uri;
  const status = EXTERNAL_STATUS[kind];
  const encoded = target !== undefined && ((action & lsi.LSI_URL_ENCODED) !== 0 || isFullUrl(target));
  // An encoded URL can have a query and a fragment of its own; in a decoded path "?" and "#" are text.
  const [url, fragment = ""] = encoded ? target.split(/(?=#)/, 2) : [target ?? request.uri];
  const path = encoded ? url.split("?", 1)[0] : url;
  const ownQuery = encoded ? queryOf(url) : undefined;
  const query = newQuery(action & QUERY_BITS, ownQuery ?? request.query, qs);

  if (status) {
    const escaped = escapeStrays(encoded ? path : escapePath(path));
    // "//host" would take the client to another site.
    const place = isFullUrl(escaped) ? escaped : escaped.replace(/^\/*/, "/");
    return {
      kind: "external",
      status,
      location: place + escapeStrays(`${query ? `?${query}` : ""}${fragment}`),
    };
  }
  const decoded = encoded ? decodePath(path) : path;
  const clean = decoded === undefined ? undefined : normalizeUri(decoded);
  if (clean === undefined)
    throw invalidArgument("set_uri_qs's uri", "a path that starts at / and stays under it", uri);
  return { kind: kind === lsi.LSI_URL_REDIRECT_INTERNAL ? "internal" : "rewrite", uri: clean, query };
}

function newQuery(op: number, current: string | undefined, given: string | undefined): string | undefined {
  if (op === lsi.LSI_URL_QS_DELETE) return undefined;
  if (op === lsi.LSI_URL_QS_SET) return given || undefined;
  if (op === lsi.LSI_URL_QS_APPEND && current && given) return `${current}&${given}`;
  return given || current;
}
