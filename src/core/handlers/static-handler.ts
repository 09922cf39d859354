import { reportThrow } from "../../session/handler-outcome.js";
import { contentTypeOf } from "../../session/mime.js";
import { cleanUri, escapePath, escapeStrays, suffixOf } from "../../session/uri.js";
import { type FileSlice, openFileOrThrow } from "../bodies/file-slice.js";
import type { Exchange, Handler } from "../request/exchange.js";
import { canRewriteFiles } from "../response/rewrites.js";
import { findDocument } from "../routing/doc-root.js";
import { checkPreconditions, rangeOf } from "./conditions.js";
import { type Validators, validatorsOf } from "./validators.js";

export const staticHandler: Handler = {
  module: undefined,
  createRun: (exchange) => ({
    running: false,
    holdsRequest: false,
    inDemand: false,
    start: () => serve(exchange),
    onBodyReadable() {},
    onResponseRoom() {},
    cancel() {},
  }),
};

function serve(exchange: Exchange): void {
  let status: number | undefined;
  try {
    status = answer(exchange);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "EACCES" || code === "EPERM") status = 403;
    else if (code === "ENOENT") status = 404;
    else status = reportThrow(exchange.log, error, "Serving a file");
  }
  if (status) exchange.fail(status);
  else exchange.response.end();
}

/** Fills in the response, or returns the status of the page to send instead. */
function answer(exchange: Exchange): number | undefined {
  const { request } = exchange;
  const { head } = exchange.response;
  const found = findDocument(exchange.scope, request.uri);
  if (!found) return 404;
  if (request.method !== "GET" && request.method !== "HEAD") {
    head.set("Allow", "GET, HEAD");
    return 405;
  }
  if (found.stats.isDirectory()) {
    // What the client sent has a mount's prefix, which the URI has not.
    const sent = exchange.rewritten ? undefined : cleanUri(request.originalPath);
    const path = escapePath(sent ?? request.uri);
    const query = request.query === undefined ? "" : `?${request.query}`;
    head.set("Location", escapeStrays(`${path}/${query}`));
    return 301;
  }
  const chosenType = exchange.existingExtras?.forcedMimeType ?? head.get("content-type");
  const type = chosenType ?? contentTypeOf(suffixOf(found.uri));
  const file = openDocument(exchange, found.path);
  if (!file) return 404;
  let status: number | undefined = 500;
  try {
    status = describeFile(exchange, found.uri, file);
  } finally {
    if (status) file.close();
  }
  if (status === 304) head.status = status;
  if (status) return status === 304 ? undefined : status;
  head.set("Content-Type", type);
  exchange.response.appendFile(file);
  return undefined;
}

/** A deployment may have moved a link, and removed the file that it led to, since the path was resolved. */
function openDocument({ scope, request }: Exchange, path: string): FileSlice | undefined {
  try {
    return openFileOrThrow(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
    const found = findDocument(scope, request.uri);
    return found && openFileOrThrow(found.path);
  }
}

/** Sets the headers about the file, and narrows it to what was asked for. Returns a status if it is not to be sent. */
function describeFile(exchange: Exchange, uri: string, file: FileSlice): 304 | 412 | 416 | undefined {
  const { request, response, scope } = exchange;
  const { head } = response;
  response.origin = "file";
  const validators = announce(exchange, validatorsOf(scope.docRoot + uri, file, canRewriteFiles(exchange)));
  const refusal = checkPreconditions(request, validators);
  if (refusal) return refusal;

  head.set("Accept-Ranges", "bytes");
  const { size } = file.stats;
  const range = request.method === "GET" ? rangeOf(request, validators, size) : undefined;
  if (range === "unsatisfiable") {
    head.set("Content-Range", `bytes */${size}`);
    return 416;
  }
  if (!range) return undefined;
  head.status = 206;
  head.set("Content-Range", `bytes ${range.start}-${range.end - 1}/${size}`);
  file.narrow(range.start, range.end - range.start);
  return undefined;
}

/** Sets ETag and Last-Modified, and returns what to compare conditions with. */
function announce({ response: { head } }: Exchange, { etag, modified }: Validators): Validators {
  head.set("ETag", etag);
  if (modified === undefined) return { etag, modified };
  const now = Date.now();
  const date = new Date(Math.min(modified, now)).toUTCString();
  head.set("Last-Modified", date);
  // Last-Modified may not be later than Date, whose usual value can be a moment old.
  if (modified > now - 2000) head.set("Date", new Date(now).toUTCString());
  // A file from the future counts as changed this instant, after any date that was sent for it.
  return { etag, modified: modified > now ? now + 1 : modified };
}
