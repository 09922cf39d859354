// An upload needs a name, so that a handler can rename it, and a named file outlasts a crash. So a small process
// waits for this one's end and removes what is left. If both are killed, the next server sweeps.
import { existsSync, readlinkSync } from "node:fs";
import { opendir, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

const SUFFIX = ".upload";
const UPLOAD = /^heddle-(\d+)-(\d+)-(\w+)-[\w-]{36}\.upload$/;
/** A pid of another container says nothing here, so its files go by age alone. */
const ABANDONED_MS = 24 * 3600_000;

const SHELL_CLEANER = `trap '' INT TERM HUP; read -r _; rm -f -- "$0"*${SUFFIX}`;
const NODE_CLEANER = `
  const { readdirSync, rmSync } = require("node:fs"), { dirname, join } = require("node:path"), prefix = process.argv[1];
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
  process.stdin.resume().on("close", () => {
    for (const name of readdirSync(dirname(prefix))) {
      const path = join(dirname(prefix), name);
      if (path.startsWith(prefix) && path.endsWith("${SUFFIX}")) rmSync(path, { force: true });
    }
  });`;

/** Tells this process from an earlier one that had its pid. */
const RUN = Math.floor(performance.timeOrigin).toString(36);
/** The prefixes that a cleaner is waiting to remove. */
const watched = new Set<string>();
let namespace: string | undefined;

function pidNamespace(): string {
  try {
    namespace ??= readlinkSync("/proc/self/ns/pid").replace(/\D/g, "");
  } catch {
    namespace = "0";
  }
  return namespace;
}

/** A new path in the temporary folder, where no file stays once this process has ended. */
export function uploadPath(): string {
  const prefix = join(tmpdir(), `heddle-${pidNamespace()}-${process.pid}-${RUN}-`);
  if (!watched.has(prefix)) {
    startCleaner(prefix);
    void sweepUploads();
  }
  return `${prefix}${crypto.randomUUID()}${SUFFIX}`;
}

/** Its standard input closes when this process ends, however that happens. */
function startCleaner(prefix: string): void {
  const [command, ...args] = existsSync("/bin/sh")
    ? ["/bin/sh", "-c", SHELL_CLEANER, prefix]
    : [process.execPath, "-e", NODE_CLEANER, prefix];
  try {
    // Detached, so that a signal to the server's process group spares it.
    const cleaner = process.getBuiltinModule("node:child_process").spawn(command, args, {
      stdio: ["pipe", "ignore", "ignore"],
      detached: true,
      windowsHide: true,
      env: { ...process.env, NODE_OPTIONS: "" },
    });
    watched.add(prefix);
    const forget = (): void => void watched.delete(prefix);
    cleaner.on("error", forget).on("exit", forget).unref();
  } catch {
    // Node's permission model can forbid child processes. The sweep remains, and need not run for each upload.
    watched.add(prefix);
  }
}

function isRunning(pid: number, run: string): boolean {
  if (pid === process.pid) return run === RUN;
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}

/** Removes the uploads of processes that have ended. What it cannot read or remove is another user's. */
export async function sweepUploads(): Promise<void> {
  const folder = tmpdir();
  try {
    for await (const { name } of await opendir(folder, { bufferSize: 1024 })) {
      const [, space, pid, run] = UPLOAD.exec(name) ?? [];
      if (space === undefined) continue;
      const path = join(folder, name);
      const isLeft =
        space === pidNamespace()
          ? !isRunning(Number(pid), run)
          : await stat(path).then(
              ({ mtimeMs }) => Date.now() - mtimeMs > ABANDONED_MS,
              () => false,
            );
      if (isLeft) await rm(path).catch(() => {});
    }
  } catch {
    // An upload that needs the folder reports what is wrong with it.
  }
}
