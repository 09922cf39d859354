// Reads the header lines of a form's part, in the spellings that browsers and HTTP libraries use.
import { decodeWord, malformed, percentDecode, quoted, type RawField, unsupported } from "./form-text.js";

export interface PartHead {
  name: RawField["name"];
  filename: RawField["name"] | undefined;
  type: string;
  charset: string | undefined;
}

const NAME = String.raw`;[ \t;]*([^=;\s]+)[ \t]*`;
const TOKEN = `(?![ \t"])([^;]*)`;
/** Go, Python and older curl write a quote as `\"`. */
const ESCAPING = new RegExp(
  String.raw`${NAME}(?:=[ \t]*(?:"((?:[^"\\]|\\.)*)"[ \t]*|${TOKEN}))?(?=;|$)`,
  "sy",
);
/** Browsers leave a backslash as it is, and some libraries a quote too. */
const LITERAL = new RegExp(String.raw`${NAME}(?:=[ \t]*(?:"(.*?)"[ \t]*|${TOKEN}))?(?=;|$)`, "sy");
/** RFC 2047, which .NET and mail libraries use. */
const ENCODED_WORD = /=\?([\w.:-]+)\?([bq])\?([^?\s]*)\?=/gi;
const PLAIN_TRANSFER = ["", "7bit", "8bit", "binary"];

/** String's own trim() would also take 0xa0, which may be the last byte of a character. */
function trim(text: string, spaces = " \t"): string {
  let [start, end] = [0, text.length];
  while (start < end && spaces.includes(text[start])) start++;
  while (end > start && spaces.includes(text[end - 1])) end--;
  return text.slice(start, end);
}

/** The parameters of a header such as `form-data; name="a"`, by their names in lower case. */
export function parametersOf(header: string): Map<string, string> | undefined {
  const text = trim(header, " \t;");
  const start = text.includes(";") ? text.indexOf(";") : text.length;
  for (const pattern of [ESCAPING, LITERAL]) {
    const parameters = new Map<string, string>();
    let at = start;
    while (at < text.length) {
      pattern.lastIndex = at;
      const match = pattern.exec(text);
      if (!match) break;
      const [, name, inQuotes, token] = match;
      const value = pattern === ESCAPING ? inQuotes?.replace(/\\(["\\])/g, "$1") : inQuotes;
      const read = value ?? trim(token ?? "");
      // Two readers of one form must not be able to disagree.
      if ((parameters.get(name.toLowerCase()) ?? read) !== read) return undefined;
      parameters.set(name.toLowerCase(), read);
      at = pattern.lastIndex;
    }
    if (at === text.length) return parameters;
  }
  return undefined;
}

export function readPartHead(head: string): PartHead {
  const headers = new Map<string, string>();
  for (const line of head === "" ? [] : head.split(/\r\n(?![ \t])/)) {
    const colon = line.indexOf(":");
    if (colon <= 0) throw malformed(`a part has the header line ${quoted(line)}`);
    const name = trim(line.slice(0, colon)).toLowerCase();
    if (!headers.has(name)) headers.set(name, trim(line.slice(colon + 1).replaceAll("\r\n", "")));
  }
  const disposition = headers.get("content-disposition");
  if (disposition === undefined) throw malformed("a part has no Content-Disposition");
  const parameters = parametersOf(disposition);
  if (!parameters) throw malformed(`a part has the Content-Disposition ${quoted(disposition)}`);

  const transfer = headers.get("content-transfer-encoding")?.toLowerCase() ?? "";
  if (!PLAIN_TRANSFER.includes(transfer)) {
    throw unsupported(`A part of the form has the Content-Transfer-Encoding ${quoted(transfer)}`);
  }
  const contentType = headers.get("content-type") ?? "";
  const type = trim(contentType.split(";", 1)[0]).toLowerCase() || "text/plain";
  const filename = nameIn(parameters, "filename");
  if (type === "multipart/mixed" && filename === undefined) {
    throw unsupported("A part of the form is multipart/mixed. Send each file as a part of its own");
  }
  const charset = parametersOf(contentType)?.get("charset");
  return { name: nameIn(parameters, "name") ?? "", filename, type, charset };
}

/** A spelling that names its charset wins over a plain one beside it, which is a fallback. */
function nameIn(parameters: Map<string, string>, key: string): RawField["name"] | undefined {
  const extended = parameters.get(`${key}*`) ?? joinSections(parameters, key);
  if (extended !== undefined) {
    const [, charset, escaped = extended] = /^([^']*)'[^']*'(.*)$/s.exec(extended) ?? [];
    return { text: decodeWord(percentDecode(Buffer.from(escaped, "latin1"), false), charset || "utf-8") };
  }
  const plain = parameters.get(key);
  if (plain === undefined) return undefined;
  // These three are all that browsers escape. Any other percent sign is part of the name.
  return decodeWords(plain) ?? plain.replace(/%(?:22|0A|0D)/g, decodeURIComponent);
}

/** RFC 2231 lets a long name go on in `filename*0`, `filename*1` and so on. Returns it spelt as `filename*`. */
function joinSections(parameters: Map<string, string>, key: string): string | undefined {
  let joined = parameters.has(`${key}*0*`) ? "" : "''";
  for (let index = 0; ; index++) {
    const section =
      parameters.get(`${key}*${index}*`) ?? parameters.get(`${key}*${index}`)?.replaceAll("%", "%25");
    if (section === undefined) return index === 0 ? undefined : joined;
    joined += section;
  }
}

function decodeWords(plain: string): { text: string } | undefined {
  const words = [...plain.matchAll(ENCODED_WORD)];
  if (words.length === 0 || trim(plain.replace(ENCODED_WORD, "")) !== "") return undefined;
  const bytesOf = ([, , kind, text]: RegExpMatchArray): Buffer =>
    kind.toLowerCase() === "b"
      ? Buffer.from(text, "base64")
      : percentDecode(
          Buffer.from(text.replaceAll("%", "%25").replaceAll("=", "%").replaceAll("_", " ")),
          false,
        );
  // A character may be split between two words.
  return { text: decodeWord(Buffer.concat(words.map(bytesOf)), words[0][1]) };
}

/** Old browsers send the whole path. */
export function withoutFolders(filename: string): string {
  const name = filename.slice(Math.max(filename.lastIndexOf("/"), filename.lastIndexOf("\\")) + 1);
  return name === "." || name === ".." ? "" : name;
}
