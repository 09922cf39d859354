import { HeddleError, messageOf } from "../api/errors.js";
import { countLimit } from "../diagnostics/limit-counts.js";

const utf8 = new TextDecoder();
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** Square brackets differ from these in the bit 0x20 alone. */
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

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

/** Few texts have more brackets than the limit at all, and a native search finds that out quickly. */
function hasMoreBracketsThan(text: string, most: number): boolean {
  let count = 0;
  for (const bracket of "[{") {
    for (let at = text.indexOf(bracket); at !== -1; at = text.indexOf(bracket, at + 1)) {
      if (++count > most) return true;
    }
  }
  return false;
}

function nestsDeeperThan(text: string, most: number): boolean {
  if (text.length <= most || !hasMoreBracketsThan(text, most)) return false;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      while (++at < text.length && text.charCodeAt(at) !== QUOTE) if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if ((code | 0x20) === OPEN_BRACE) {
      if (++depth > most) return true;
    } else if ((code | 0x20) === CLOSE_BRACE) {
      depth--;
    }
  }
  return false;
}

/** `JSON.parse` takes any depth, but what walks its result recursively, as `JSON.stringify` does, would overflow. */
export function parseJsonBody<T>(text: string, maxDepth = Infinity): T {
  if (nestsDeeperThan(text, maxDepth)) {
    countLimit("maxJsonDepth");
    throw bodyTooLarge("The nesting of the JSON body", maxDepth, "limits.maxJsonDepth");
  }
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
