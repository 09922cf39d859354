// Keeps translations between runs, by a hash of their input, so that a start with unchanged sources needs no
// compiler. Whoever can write here can run code as us, so only a folder private to this user is trusted.
// The cache is an aid: whatever goes wrong with it, the caller just translates again.
import { createHash, randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";

const MAX_BYTES = 32 * 1024 * 1024;
const MAX_ENTRIES = 2000;
const ENTRY_NAME = /^[0-9a-f]{64}\./;

function privateFolder(): string {
  const chosen = process.env.XDG_CACHE_HOME;
  const folder = join(chosen && isAbsolute(chosen) ? chosen : join(homedir(), ".cache"), "heddle");
  if (!statSync(folder, { throwIfNoEntry: false })) mkdirSync(folder, { recursive: true, mode: 0o700 });
  const { uid, mode } = statSync(folder);
  if (process.geteuid && (uid !== process.geteuid() || (mode & 0o077) !== 0)) {
    throw new Error(`${folder} is not private`);
  }
  return folder;
}

function entryPath(input: string): string {
  return join(privateFolder(), `${createHash("sha256").update(input).digest("hex")}.json`);
}

export function readCached<T>(input: string): T | undefined {
  try {
    return JSON.parse(readFileSync(entryPath(input), "utf8"));
  } catch {
    return undefined;
  }
}

export function writeCached(input: string, value: unknown): void {
  try {
    const path = entryPath(input);
    const draft = `${path}.${randomUUID()}`;
    writeFileSync(draft, JSON.stringify(value), { mode: 0o600 });
    renameSync(draft, path);
  } catch {}
}

/** Drops the oldest entries beyond the cache's bounds. */
export function trimCache(): void {
  try {
    const folder = privateFolder();
    const entries = readdirSync(folder)
      .filter((name) => ENTRY_NAME.test(name))
      .map((name) => ({ path: join(folder, name), stat: statSync(join(folder, name)) }))
      .sort((a, b) => b.stat.mtimeMs - a.stat.mtimeMs);
    let bytes = 0;
    for (const [index, { path, stat }] of entries.entries()) {
      bytes += stat.size;
      if (bytes > MAX_BYTES || index >= MAX_ENTRIES) rmSync(path, { force: true });
    }
  } catch {}
}
