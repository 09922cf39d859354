import { type Fault, keyPathOf } from "./config-error.js";
import type { ModuleParam } from "./resolved.js";

/** A module's parameters, from an object or from LiteSpeed's text form. */
export function resolveParams(
  params: string | object | undefined,
  keyPath: string,
  fault: Fault,
): ModuleParam[] {
  if (typeof params === "string") return parseParamText(params, keyPath, fault);
  return Object.entries(params ?? {}).flatMap(([key, given]) =>
    (given === undefined ? [] : [given].flat()).map((value: unknown) => {
      if (["string", "number", "boolean"].includes(typeof value)) return { key, val: String(value) };
      throw fault(keyPathOf(keyPath, key), "expected a string, a number, a boolean or a list of them");
    }),
  );
}

/** One `key value` a line, and `#` starts a comment line. A value in quotes keeps its spaces and may span lines. */
function parseParamText(text: string, keyPath: string, fault: Fault): ModuleParam[] {
  const lines = text.split(/\r\n|\r|\n/);
  const params: ModuleParam[] = [];
  for (let index = 0; index < lines.length; index++) {
    const [, key, rest] = /^\s*(\S*)\s*(.*)$/s.exec(lines[index]) ?? [];
    if (!key || key.startsWith("#")) continue;
    const where = `line ${index + 1}`;
    if (/["'`]/.test(key)) throw fault(keyPath, `${where}: ${key} has a quote in its key; write key "value"`);
    if (key.includes("=") || /^=(\s|$)/.test(rest))
      throw fault(keyPath, `${where}: write "key value", with no "="`);

    const quote = /^["'`]/.exec(rest)?.[0];
    if (!quote) {
      params.push({ key, val: rest.trimEnd() });
      continue;
    }
    const parts = [rest.slice(1)];
    while (!parts[parts.length - 1].includes(quote)) {
      if (++index === lines.length) throw fault(keyPath, `${where}: the quote after ${key} is never closed`);
      parts.push(lines[index]);
    }
    const quoted = parts.join("\n").trimEnd();
    // Text after the closing quote, as in `"a" "b"`, makes the quotes part of the value.
    const isWhole = quoted.indexOf(quote) === quoted.length - 1;
    if (!isWhole && parts.length > 1)
      throw fault(keyPath, `${where}: the quote after ${key} is never closed`);
    params.push({ key, val: isWhole ? quoted.slice(0, -1) : quote + quoted });
  }
  return params;
}
