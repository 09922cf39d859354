import { contentTypeOf } from "../../session/mime.js";
import type { ResponseHead } from "../../session/response-head.js";
import { suffixOf } from "../../session/uri.js";
import { openFile } from "../bodies/file-slice.js";
import { findUnderRoot } from "../routing/doc-root.js";
import type { Scope } from "../routing/scope.js";
import type { Response } from "./response.js";

// An import would run all of its getters, which load much that a server does not need.
const { STATUS_CODES } = process.getBuiltinModule("node:http");

/** These describe the body that the page replaces. Others, such as Set-Cookie or Retry-After, still hold. */
const ABOUT_THE_BODY =
  /^(?:content-(?:type|length|encoding|language|disposition|location|range)|etag|last-modified|accept-ranges)$/i;
const ABOUT_CACHING = /^(?:cache-control|expires)$/i;
/** Without these a browser hides the page's status from the script that asked. */
const ABOUT_ORIGINS = /^(?:access-control-.+|vary|timing-allow-origin|cross-origin-resource-policy)$/i;

/** Carries headers over to the response that replaces theirs: CORS headers, and with `general` all that still hold. */
export function keepHeadersForPage(from: ResponseHead, to: ResponseHead, general: boolean): void {
  const { status } = to;
  for (let i = 0; i < from.lines.length; i += 2) {
    const name = from.lines[i];
    const stale = ABOUT_THE_BODY.test(name) || (status >= 400 && ABOUT_CACHING.test(name));
    const needed =
      // A handler names a download, and then redirects to the file.
      (status === 200 && /^content-disposition$/i.test(name)) ||
      (status === 304 && /^(?:etag|last-modified)$/i.test(name)) ||
      (status === 416 && /^content-range$/i.test(name));
    if (general ? !stale || needed : ABOUT_ORIGINS.test(name)) to.lines.push(name, from.lines[i + 1]);
  }
}

/** Ends a response with the page for its status: the virtual host's own, or else a plain one. */
export function endWithPage(response: Response, scope: Scope): void {
  const { head } = response;
  const uri = scope.vhost?.errorPages[head.status];
  const found = uri === undefined ? undefined : findUnderRoot(scope, uri);
  const file = found && response.origin !== "last-resort" ? openFile(found.path) : undefined;
  if (found && file) {
    head.lines.push("Content-Type", contentTypeOf(suffixOf(found.uri)));
    response.appendFile(file);
  } else if (head.status !== 304) {
    const title = `${head.status} ${STATUS_CODES[head.status] ?? "Error"}`;
    head.lines.push("Content-Type", "text/html; charset=utf-8");
    response.appendLatin1(`<!doctype html>\n<title>${title}</title>\n<h1>${title}</h1>\n`);
  }
  response.end();
}
