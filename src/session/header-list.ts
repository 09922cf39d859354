// Headers are kept as Node keeps its raw ones: [name, value, name, value, ...], in order, case kept.

const COLON = 0x3a;
const CR = 0x0d;

/** Whether `lowerName` stands at `at` in any case. Unlike `toLowerCase`, it makes no string. */
function hasNameAt(text: string, at: number, lowerName: string): boolean {
  for (let i = 0; i < lowerName.length; i++) {
    const code = text.charCodeAt(at + i);
    if ((code >= 0x41 && code <= 0x5a ? code + 0x20 : code) !== lowerName.charCodeAt(i)) return false;
  }
  return true;
}

export const isNamed = (name: string, lowerName: string): boolean =>
  name.length === lowerName.length && hasNameAt(name, 0, lowerName);

const separatorFor = (lowerName: string): string => (lowerName === "cookie" ? "; " : ", ");

/** The position of the next line with this name, or -1. `lowerName` must be in lower case. */
export function findHeader(list: readonly string[], lowerName: string, from = 0): number {
  for (let i = from; i < list.length; i += 2) if (isNamed(list[i], lowerName)) return i;
  return -1;
}

export function joinedHeader(list: readonly string[], lowerName: string): string | undefined {
  let at = findHeader(list, lowerName);
  if (at < 0) return undefined;
  let value = list[at + 1];
  for (at = findHeader(list, lowerName, at + 2); at >= 0; at = findHeader(list, lowerName, at + 2)) {
    value += separatorFor(lowerName) + list[at + 1];
  }
  return value;
}

/** `joinedHeader` for a valid head in its wire form. */
export function findInText(head: string, lowerName: string): string | undefined {
  let joined: string | undefined;
  for (let at = head.indexOf("\n") + 1; head.charCodeAt(at) !== CR; ) {
    const end = head.indexOf("\r", at);
    const colon = at + lowerName.length;
    const matches = colon < end && head.charCodeAt(colon) === COLON && hasNameAt(head, at, lowerName);
    if (matches && head.indexOf(":", at) === colon) {
      const value = trimBlanks(head, colon + 1, end);
      joined = joined === undefined ? value : joined + separatorFor(lowerName) + value;
    }
    at = end + 2;
  }
  return joined;
}

/** Splits valid `Name: value` lines, from `start` to the blank line that ends them. */
export function parseFields(text: string, start = 0): string[] {
  const list: string[] = [];
  for (let at = start; text.charCodeAt(at) !== CR; ) {
    const colon = text.indexOf(":", at);
    const end = text.indexOf("\r", colon);
    list.push(text.slice(at, colon), trimBlanks(text, colon + 1, end));
    at = end + 2;
  }
  return list;
}

export function fieldLines(list: readonly string[]): string {
  let text = "";
  for (let i = 0; i < list.length; i += 2) text += `${list[i]}: ${list[i + 1]}\r\n`;
  return text;
}

export function headerPairs(list: readonly string[]): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  for (let i = 0; i < list.length; i += 2) pairs.push([list[i], list[i + 1]]);
  return pairs;
}

const isBlank = (code: number): boolean => code === 0x20 || code === 0x09;

/** `trim` would also take 0xA0, which ends many a UTF-8 character. */
export function trimBlanks(text: string, from = 0, to = text.length): string {
  let start = from;
  let end = to;
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}
