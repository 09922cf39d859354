import { invalidArgument } from "../api/arguments.js";
import { LSI_HEADEROP_ADD } from "../api/constants.js";
import { ResponseHead } from "./response-head.js";

/** An interim response has no body, and no say in the connection. */
const NOT_A_HINT = /^(?:content-length|transfer-encoding|connection|keep-alive|upgrade|trailer)$/i;

/** Checks what `send_early_hints` was given, and returns it as names and values. */
export function hintLines(headers: Record<string, string | readonly string[]>, maxBytes: number): string[] {
  if (typeof headers !== "object" || headers === null || Array.isArray(headers))
    throw invalidArgument(
      "send_early_hints' headers",
      'an object such as { Link: "</a.css>; rel=preload" }',
      headers,
    );
  const head = new ResponseHead(maxBytes);
  for (const [name, values] of Object.entries(headers)) {
    if (NOT_A_HINT.test(name))
      throw invalidArgument("An early hint's name", "one that does not frame a response", name);
    for (const value of [values].flat()) head.set(name, value, LSI_HEADEROP_ADD);
  }
  return head.lines;
}
