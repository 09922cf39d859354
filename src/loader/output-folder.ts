// Each compilation has its own private temporary folder, and with it its own module instances.
import { mkdtempSync, readlinkSync, realpathSync, rmSync } from "node:fs";
import { lstat, readdir, rm, utimes } from "node:fs/promises";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { HeddleError, messageOf } from "../api/errors.js";

const DAY = 24 * 60 * 60 * 1000;
const liveFolders = new Set<string>();

export function createOutputFolder(): { path: string; remove(): void } {
  const prefix = `heddle-modules-${processSpace()}-`;
  let path: string;
  try {
    path = mkdtempSync(join(realpathSync(tmpdir()), `${prefix}${process.pid}-`));
  } catch (error) {
    const problem = `Cannot write compiled modules to ${tmpdir()} (${messageOf(error)}). Set TMPDIR to a writable folder.`;
    throw new HeddleError("HEDDLE_MODULE_LOAD_FAILED", problem, { cause: error });
  }
  if (liveFolders.size === 0) process.on("exit", removeLiveFolders);
  liveFolders.add(path);
  removeOrphans(prefix).catch(() => {});
  // New threads read these files for as long as the server runs, and tmp cleaners delete what looks unused.
  const keepFresh = setInterval(() => touchAll(path).catch(() => {}), DAY).unref();
  return {
    path,
    remove() {
      clearInterval(keepFresh);
      rmSync(path, { recursive: true, force: true });
      liveFolders.delete(path);
      if (liveFolders.size === 0) process.off("exit", removeLiveFolders);
    },
  };
}

function removeLiveFolders(): void {
  for (const path of liveFolders) rmSync(path, { recursive: true, force: true });
}

async function touchAll(folder: string): Promise<void> {
  const now = new Date();
  for (const name of await readdir(folder, { recursive: true })) await utimes(join(folder, name), now, now);
}

/** Containers can share a temporary folder, and a process id means nothing outside its own. */
function processSpace(): string {
  let namespace = "";
  try {
    namespace = readlinkSync("/proc/self/ns/pid");
  } catch {}
  return crc32(hostname() + namespace).toString(36);
}

/** Removes what killed processes had no chance to. */
async function removeOrphans(prefix: string): Promise<void> {
  for (const name of await readdir(tmpdir())) {
    if (!name.startsWith(prefix) || isRunning(Number.parseInt(name.slice(prefix.length), 10))) continue;
    const path = join(tmpdir(), name);
    const stat = await lstat(path).catch(() => undefined);
    if (stat && stat.uid === (process.geteuid?.() ?? stat.uid))
      await rm(path, { recursive: true, force: true });
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}
