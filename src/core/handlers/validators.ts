import { readSync } from "node:fs";
import type { FileSlice } from "../bodies/file-slice.js";

/** Hashing this much takes a millisecond or two, once for each version of a file. */
const HASHED_BYTES = 2 ** 20;
const REMEMBERED_FILES = 20_000;
/** Build tools give every file a time such as 1970 (Nix), 1980 (zip), 1985 (npm) or 1 January 2000 (Bazel). */
const LAST_PLACEHOLDER = Date.UTC(2000, 0, 2);

/** What tells one version of a file from another. */
export interface Validators {
  etag: string;
  /** In milliseconds, at a whole second. Missing if it would not tell this version from an earlier one. */
  modified: number | undefined;
}

interface Known extends Validators {
  /** It tells nothing of the content. */
  opaqueTag: string;
  /** The same for as long as the file is untouched. */
  stamp: string;
  /** A client with a date up to this one may hold an earlier version. */
  outdatedUntil: number;
}

/** By the path before links are resolved, oldest first. */
const known = new Map<string, Known>();

/**
 * Size and time do not tell versions apart where a build fixes every time. So a small file's tag is a hash of its
 * content, the same on every machine, and a large one's includes its inode and change time, which no tool can set.
 * @param isOpaque the client may get other bytes than the file's, and must not learn the size or hash of those.
 */
export function validatorsOf(name: string, file: FileSlice, isOpaque: boolean): Validators {
  const version = versionOf(name, file);
  return isOpaque ? { etag: version.opaqueTag, modified: version.modified } : version;
}

function versionOf(name: string, file: FileSlice): Known {
  const { ino, size, mtimeMs, ctimeMs } = file.stats;
  const stamp = `${ino}-${size}-${mtimeMs}-${ctimeMs}`;
  const before = known.get(name);
  if (before?.stamp === stamp) return before;

  const etag = `"${size.toString(16)}-${hashOf(size > HASHED_BYTES ? stamp : contentOf(file))}"`;
  const time = Math.floor(mtimeMs / 1000) * 1000;
  let outdatedUntil = before?.outdatedUntil ?? LAST_PLACEHOLDER;
  if (before && before.etag !== etag)
    outdatedUntil = Math.max(outdatedUntil, Math.min(before.modified ?? 0, Date.now()));
  const modified = time > outdatedUntil ? time : undefined;
  // A second write within the same tick of the file system's clock would leave the stamp as it is.
  const isSettled = Math.abs(Date.now() - ctimeMs) > (ctimeMs % 1000 === 0 ? 2000 : 20);
  const now = {
    etag,
    modified,
    opaqueTag: `"${hashOf(stamp)}"`,
    stamp: isSettled ? stamp : "",
    outdatedUntil,
  };
  if (!before && known.size >= REMEMBERED_FILES) known.delete(known.keys().next().value as string);
  known.set(name, now);
  return now;
}

const hashOf = (data: string | Uint8Array): string =>
  process.getBuiltinModule("node:crypto").createHash("sha256").update(data).digest("base64url").slice(0, 22);

function contentOf({ fd, stats }: FileSlice): Uint8Array {
  const bytes = Buffer.allocUnsafe(stats.size);
  return bytes.subarray(0, readSync(fd, bytes, 0, bytes.length, 0));
}
