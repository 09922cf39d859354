// Conditional and range requests for a GET or HEAD, as RFC 9110 has them in sections 13 and 14.
import type { Validators } from "./validators.js";

interface Headers {
  header(name: string): string | undefined;
}

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const CLOCK = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;
const DATE_FORMATS = [
  String.raw`[A-Z][a-z]{2}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) ${CLOCK} GMT`,
  String.raw`[A-Z][a-z]{2,5}day, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) ${CLOCK} GMT`,
  String.raw`[A-Z][a-z]{2} (?<month>\w{3}) (?<day>[ \d]\d) ${CLOCK} (?<year>\d{4})`,
].map((format) => new RegExp(`^${format}$`));

/** `Date.parse` would take almost any text for a date, and the third format for local time. */
function parseHttpDate(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const parts = DATE_FORMATS.map((format) => format.exec(text)).find(Boolean)?.groups;
  if (!parts) return undefined;
  const [month, day] = [MONTHS.indexOf(parts.month), Number(parts.day)];
  let year = Number(parts.year);
  if (parts.year.length === 2) year += Math.floor((new Date().getUTCFullYear() + 50 - year) / 100) * 100;
  const date = new Date(Date.UTC(year, month, day));
  if (month === -1 || date.getUTCDate() !== day) return undefined;
  return date.setUTCHours(Number(parts.hour), Number(parts.minute), Number(parts.second));
}

/** A tag may hold a comma, so the list is not split at those. */
function listsTag(list: string, etag: string | undefined, comparison: "strong" | "weak"): boolean {
  if (list === "*") return true;
  const tags: string[] = list.match(/(?:W\/)?"[^"]*"/g) ?? [];
  return tags.some((tag) => tag === etag || (comparison === "weak" && tag === `W/${etag}`));
}

/** The status that a request's preconditions call for in place of the file, in the order of section 13.2.2. */
export function checkPreconditions(
  request: Headers,
  { etag, modified }: Partial<Validators>,
): 304 | 412 | undefined {
  const changedSince = (name: string): boolean | undefined => {
    const date = parseHttpDate(request.header(name));
    return date === undefined || modified === undefined ? undefined : modified > date;
  };
  const match = request.header("if-match");
  if (match === undefined ? changedSince("if-unmodified-since") : !listsTag(match, etag, "strong"))
    return 412;
  const noneMatch = request.header("if-none-match");
  const isCurrent =
    noneMatch === undefined ? changedSince("if-modified-since") === false : listsTag(noneMatch, etag, "weak");
  return isCurrent ? 304 : undefined;
}

/** Only a strong validator will do, and a date is one once its second has passed. */
function isRangeCurrent(validator: string | undefined, { etag, modified }: Validators): boolean {
  if (validator === undefined || validator === etag) return true;
  return modified !== undefined && modified + 1000 <= Date.now() && parseHttpDate(validator) === modified;
}

/**
 * The bytes that a GET asks for, from `start` up to `end`. Nothing means the whole file, which is also the
 * answer to a header that cannot be read, and to ranges with gaps between them.
 */
export function rangeOf(
  request: Headers,
  validators: Validators,
  size: number,
): { start: number; end: number } | "unsatisfiable" | undefined {
  const header = request.header("range");
  if (!header || !/^bytes=/i.test(header) || !isRangeCurrent(request.header("if-range"), validators))
    return undefined;
  const specs = header
    .slice("bytes=".length)
    .split(",")
    .map((spec) => spec.trim())
    .filter(Boolean);
  if (specs.length === 0 || !specs.every((spec) => /^(?:\d+-\d*|-\d+)$/.test(spec))) return undefined;
  const ranges = specs.flatMap((spec) => {
    const [first, last] = spec.split("-");
    if (first === "") return Number(last) > 0 ? { start: Math.max(0, size - Number(last)), end: size } : [];
    const end = last === "" ? size : Math.min(size, Number(last) + 1);
    return Number(first) < end ? { start: Number(first), end } : [];
  });
  if (ranges.length === 0) return "unsatisfiable";
  const [whole, ...rest] = ranges.sort((a, b) => a.start - b.start);
  for (const { start, end } of rest) {
    if (start > whole.end) return undefined;
    whole.end = Math.max(whole.end, end);
  }
  // The last bytes of an empty file have no Content-Range.
  return size === 0 ? undefined : whole;
}
