// Headers are kept as Node keeps its raw ones: [name, value, name, value, ...], in order, case kept.

/** The position of the next line with this name, or -1. `lowerName` must be in lower case. */
export function findHeader(list: readonly string[], lowerName: string, from = 0): number {
  for (let i = from; i < list.length; i += 2) {
    const name = list[i];
    if (name.length === lowerName.length && name.toLowerCase() === lowerName) return i;
  }
  return -1;
}

export function joinedHeader(list: readonly string[], lowerName: string): string | undefined {
  let at = findHeader(list, lowerName);
  if (at < 0) return undefined;
  let value = list[at + 1];
  for (at = findHeader(list, lowerName, at + 2); at >= 0; at = findHeader(list, lowerName, at + 2)) {
    value += (lowerName === "cookie" ? "; " : ", ") + list[at + 1];
  }
  return value;
}

export function headerPairs(list: readonly string[]): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  for (let i = 0; i < list.length; i += 2) pairs.push([list[i], list[i + 1]]);
  return pairs;
}

/** `trim` would also take 0xA0, which ends many a UTF-8 character. */
export function trimBlanks(value: string): string {
  const isBlank = (at: number): boolean => value[at] === " " || value[at] === "\t";
  let start = 0;
  let end = value.length;
  while (start < end && isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return value.slice(start, end);
}
