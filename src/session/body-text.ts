import { HeddleError, messageOf } from "../api/errors.js";

const utf8 = new TextDecoder();

function encodingOf(bytes: Uint8Array, contentType: string | undefined): string | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return undefined;
  const declared = contentType && /;\s*charset="?([^";\s]+)/i.exec(contentType)?.[1].toLowerCase();
  return declared === "utf-8" ? undefined : declared;
}

/** Decodes a body by its byte-order mark, else by its declared charset, else as UTF-8. */
export function decodeBody(bytes: Uint8Array, contentType: string | undefined): string {
  const encoding = encodingOf(bytes, contentType);
  if (!encoding) return utf8.decode(bytes);
  try {
    // Unless it streams, Node's decoder takes windows-1252 for Latin-1.
    const decoder = new TextDecoder(encoding);
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (cause) {
    throw new HeddleError("HEDDLE_BODY_MALFORMED", `The body's charset is unknown: ${encoding}`, { cause });
  }
}

export function parseJsonBody<T>(text: string): T {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new HeddleError("HEDDLE_BODY_MALFORMED", `The request body is not JSON: ${messageOf(cause)}`, {
      cause,
    });
  }
}

export function bodyTooLarge(what: string, limit: number, limitName: string): HeddleError {
  return new HeddleError("HEDDLE_BODY_TOO_LARGE", `${what} is past ${limitName} (${limit})`);
}
