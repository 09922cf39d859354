import type { Stats } from "node:fs";
import * as lsi from "../../api/constants.js";
import { lazyPackage } from "../../session/lazy.js";
import { contentTypeOf } from "../../session/mime.js";
import type { RequestHead } from "../../session/request-head.js";
import { cleanUri, escapePath, escapeStrays, suffixOf } from "../../session/uri.js";
import { type FileSlice, openFile } from "../bodies/file-slice.js";
import type { Exchange } from "../request/exchange.js";
import { findDocument } from "../routing/doc-root.js";
import type { Handler } from "./handler.js";

const fresh = lazyPackage<typeof import("fresh")>("fresh");
const rangeParser = lazyPackage<typeof import("range-parser")>("range-parser");

const UNSATISFIABLE = -1;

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
  const status = answer(exchange);
  if (status) exchange.fail(status);
  else exchange.response.end();
}

/** Fills in the response, or gives the status of the page to send instead. */
function answer(exchange: Exchange): number | undefined {
  const { request, response } = exchange;
  const { head } = response;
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
  const file = openFile(found.path);
  if (!file) return 403;

  response.origin = "file";
  const etag = `"${file.stats.size.toString(16)}-${Math.floor(file.stats.mtimeMs * 1000).toString(16)}"`;
  head.set("ETag", etag);
  head.set("Last-Modified", file.stats.mtime.toUTCString());
  const status = checkConditions(request, etag, file.stats) ?? applyRange(exchange, etag, file);
  if (status) {
    file.close();
    if (status !== 304) return status;
    head.status = status;
    return undefined;
  }
  const chosenType = exchange.existingExtras?.forcedMimeType ?? head.get("content-type");
  head.set("Content-Type", chosenType ?? contentTypeOf(suffixOf(found.uri)));
  response.appendFile(file);
  return undefined;
}

const wholeSeconds = (stats: Stats): number => Math.floor(stats.mtimeMs / 1000) * 1000;

function checkConditions(request: RequestHead, etag: string, stats: Stats): 304 | 412 | undefined {
  const mustMatch = request
    .header("if-match")
    ?.split(",")
    .map((tag) => tag.trim());
  if (mustMatch && !mustMatch.includes("*") && !mustMatch.includes(etag)) return 412;
  if (!mustMatch && wholeSeconds(stats) > Date.parse(request.header("if-unmodified-since") ?? "")) return 412;
  const conditions = {
    "if-none-match": request.header("if-none-match"),
    "if-modified-since": request.header("if-modified-since"),
  };
  return fresh()(conditions, { etag, "last-modified": stats.mtime.toUTCString() }) ? 304 : undefined;
}

/** Narrows the file to the one range asked for. Several ranges get the whole file, as HTTP allows. */
function applyRange(exchange: Exchange, etag: string, file: FileSlice): 416 | undefined {
  if (isTransformed(exchange)) return undefined;
  const { request } = exchange;
  const { head } = exchange.response;
  const { size } = file.stats;
  head.set("Accept-Ranges", "bytes");
  const wanted = request.header("range");
  if (!wanted?.startsWith("bytes=") || request.method !== "GET") return undefined;
  const validator = request.header("if-range");
  if (validator && validator !== etag && Date.parse(validator) !== wholeSeconds(file.stats)) return undefined;

  // The last n bytes of a shorter file are all of it, where range-parser would refuse them.
  const clamped = wanted.replace(/(?<=[=, ]-)\d+/g, (count) => `${Math.min(Number(count), size)}`);
  const ranges = rangeParser()(size, clamped, { combine: true });
  if (ranges === UNSATISFIABLE) {
    head.set("Content-Range", `bytes */${size}`);
    return 416;
  }
  if (typeof ranges === "number" || ranges.length > 1) return undefined;
  const [{ start, end }] = ranges;
  head.status = 206;
  head.set("Content-Range", `bytes ${start}-${end}/${size}`);
  file.narrow(start, end - start + 1);
  return undefined;
}

/** Offsets into a file mean nothing to a client that gets it transformed. */
function isTransformed(exchange: Exchange): boolean {
  const both = lsi.LSI_FLAG_TRANSFORM | lsi.LSI_FLAG_PROCESS_STATIC;
  return [lsi.LSI_HKPT_RECV_RESP_BODY, lsi.LSI_HKPT_SEND_RESP_BODY].some((point) =>
    exchange.hooksOn(point).some((hook) => (hook.flag & both) === both),
  );
}
