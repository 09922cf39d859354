import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { messageOf } from "../api/errors.js";

export interface FileText {
  text: string;
  /** Some bytes were not text in the file's encoding, and stand in `text` as U+FFFD. */
  damaged: boolean;
}

/** Reads UTF-8, or UTF-16 in either byte order, with or without a byte-order mark. */
export function readText(path: string): FileText {
  const bytes = readFileSync(path);
  const [first, second] = bytes;
  // Source text starts with an ASCII character, so a zero byte gives away UTF-16 that has no mark.
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== undefined);
  const littleEndian = (first === 0xff && second === 0xfe) || second === 0;
  if (!bigEndian && !littleEndian) return { text: withoutMark(bytes.toString()), damaged: !isUtf8(bytes) };

  const units = bytes.subarray(0, bytes.length & ~1);
  const text = withoutMark((bigEndian ? units.swap16() : units).toString("utf16le"));
  if (text.startsWith("\0") || text[1] === "\0")
    throw new Error("it is not UTF-8 or UTF-16 text; save it as UTF-8");
  return { text, damaged: false };
}

function withoutMark(text: string): string {
  return text.replace(/^\uFEFF+/, "");
}

/** Why a file could not be read, without the system call's name and the path. */
export function whyUnreadable(error: unknown): string {
  switch ((error as NodeJS.ErrnoException).code) {
    case "ENOENT":
    case "ENOTDIR":
      return "there is no such file";
    case "EISDIR":
      return "it is a folder, not a file";
    case "EACCES":
      return "permission to read it is denied";
    default:
      return messageOf(error);
  }
}
