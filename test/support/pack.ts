import { execFile } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const repository = fileURLToPath(new URL("../..", import.meta.url));
export const manifest = JSON.parse(readFileSync(join(repository, "package.json"), "utf8"));

const run = promisify(execFile);

/** Packs the built package into `folder`, and returns the tarball's path. */
export async function pack(folder: string): Promise<string> {
  // npm runs `prepare` even under --ignore-scripts, and a build would pull dist/ from under other tests.
  const cwd = mkdtempSync(join(folder, "source-"));
  const entries = readdirSync(repository).filter((name) => !/^(?:node_modules|\.git|\.heddle)$/.test(name));
  await run("cp", ["-R", ...entries, cwd], { cwd: repository });
  writeFileSync(join(cwd, "package.json"), JSON.stringify({ ...manifest, scripts: {} }));
  const { stdout } = await run("npm", ["pack", "--offline", "--silent", "--pack-destination", folder], {
    cwd,
  });
  rmSync(cwd, { recursive: true });
  return join(folder, stdout.trim());
}
