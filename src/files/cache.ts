// Keeps translations between runs, by a hash of their input, so that a start with unchanged sources needs no
// compiler. Whoever can write here can run code as us, so only a folder private to this user is trusted.
// The cache is an aid: whatever goes wrong with it, the caller just translates again.
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";

const MAX_BYTES = 256 * 1024 * 1024;
const MAX_ENTRIES = 20_000;
const TRIM_EVERY = 500;

// Most threads translate nothing.
const crypto = () => process.getBuiltinModule("node:crypto");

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

let writes = 0;

/** Returns what `make` returned for this key before, or else calls it. The value must survive JSON. */
export function cached<T>(key: string, make: () => T): T {
  let path: string | undefined;
  try {
    path = join(privateFolder(), `${crypto().createHash("sha256").update(key).digest("hex")}.json`);
    return JSON.parse(readFileSync(path, "utf8"));
  } catch {}
  const value = make();
  try {
    if (path === undefined) return value;
    const draft = `${path}.${crypto().randomUUID()}`;
    writeFileSync(draft, JSON.stringify(value), { mode: 0o600 });
    renameSync(draft, path);
    if (writes++ % TRIM_EVERY === 0) trim(dirname(path));
  } catch {}
  return value;
}

/** Drops the oldest entries beyond the cache's bounds. */
function trim(folder: string): void {
  const entries = readdirSync(folder)
    .filter((name) => /^[0-9a-f]{64}\./.test(name))
    .map((name) => ({ path: join(folder, name), stat: statSync(join(folder, name)) }))
    .sort((a, b) => b.stat.mtimeMs - a.stat.mtimeMs);
  let bytes = 0;
  for (const [index, { path, stat }] of entries.entries()) {
    bytes += stat.size;
    if (bytes > MAX_BYTES || index >= MAX_ENTRIES) rmSync(path, { force: true });
  }
}
