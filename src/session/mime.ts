import { lazyPackage } from "./lazy.js";

const mimeTypes = lazyPackage<typeof import("mime-types")>("mime-types");

export function mimeTypeOf(suffix: string): string | undefined {
  return mimeTypes().lookup(suffix) || undefined;
}

/** The MIME type, with a charset where it takes one. */
export function contentTypeOf(suffix: string): string {
  return mimeTypes().contentType(suffix) || "application/octet-stream";
}
