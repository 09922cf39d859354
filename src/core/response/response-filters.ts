import type { Transform } from "node:stream";
import * as lsi from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import { lazyPackage } from "../../session/lazy.js";
import { transformFilter } from "../../session/transform-filter.js";
import type { HookHost } from "../hooks/hook-host.js";
import type { Hook } from "../modules/hook-table.js";
import type { ResponseView } from "./parties.js";

const zlib = lazyPackage<typeof import("node:zlib")>("node:zlib");

const DECODERS = new Map<string, () => Transform>([
  ["gzip", () => zlib().createGunzip()],
  ["x-gzip", () => zlib().createGunzip()],
  ["deflate", () => zlib().createInflate()],
  ["br", () => zlib().createBrotliDecompress()],
]);

/** Chooses the filters that a response passes at a point, and corrects its head for what they will do. */
export function prepareFilters(host: HookHost, response: ResponseView, point: number): readonly Hook[] {
  const all = host.hooksOn(point);
  const { head } = response;
  // What follows 101 is another protocol, not a body.
  if (all.length === 0 || head.status === 101) return [];
  let hooks = all.filter((hook) => response.origin !== "file" || hook.flag & lsi.LSI_FLAG_PROCESS_STATIC);

  const needsPlain = hooks.find((hook) => hook.flag & lsi.LSI_FLAG_DECOMPRESS_REQUIRED);
  const encodings = needsPlain ? head.get("content-encoding") : undefined;
  if (needsPlain && encodings) {
    // No bytes at all are not a valid stream to a decoder.
    if (!response.ended || response.produced > 0) hooks = [...decoders(encodings, needsPlain), ...hooks];
    head.remove("content-encoding");
  }
  if (hooks.some((hook) => hook.flag & lsi.LSI_FLAG_TRANSFORM)) {
    head.contentLength = undefined;
    head.remove("accept-ranges");
    const etag = head.get("etag");
    if (etag?.startsWith('"')) head.set("ETag", `W/${etag}`);
  }
  return response.hasBody ? hooks : [];
}

/** Filters that undo a Content-Encoding. They run in the name of the module that asked for them. */
function decoders(encodings: string, askedBy: Hook): Hook[] {
  const names = encodings
    .toLowerCase()
    .split(",")
    .map((name) => name.trim());
  return names
    .filter((name) => name !== "identity")
    .reverse()
    .map((name) => {
      const make = DECODERS.get(name);
      if (make)
        return {
          ...askedBy,
          cb: transformFilter(make) as Hook["cb"],
          flag: lsi.LSI_FLAG_TRANSFORM | lsi.LSI_FLAG_ENABLED,
        };
      const problem = `Module ${askedBy.module.name} needs the response decompressed, but ${name} is not gzip, deflate or br`;
      throw new HeddleError("HEDDLE_INVALID_CALL", problem);
    });
}
