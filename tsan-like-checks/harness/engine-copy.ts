import assert from "node:assert";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** A file under src/, what to find in it, and what to put there. */
export type Edit = [file: string, pattern: RegExp, replacement: string];

const COPIED = [
  "src",
  "tsan-like-checks/engine.ts",
  "tsan-like-checks/engine-schedules.ts",
  "tsan-like-checks/harness",
];

/** Calls `use` with the folder of the checks in an edited copy of the engine. */
export async function withEngineCopy<T>(edits: Edit[], use: (folder: string) => Promise<T>): Promise<T> {
  const copy = mkdtempSync(join(tmpdir(), "heddle-copy-"));
  try {
    for (const path of COPIED)
      cpSync(join(import.meta.dirname, "../..", path), join(copy, path), { recursive: true });
    writeFileSync(join(copy, "package.json"), `{ "type": "module" }`);
    for (const [file, pattern, replacement] of edits) {
      const code = readFileSync(join(copy, "src", file), "utf8");
      assert.match(code, pattern);
      writeFileSync(join(copy, "src", file), code.replace(pattern, replacement));
    }
    return await use(join(copy, "tsan-like-checks"));
  } finally {
    rmSync(copy, { recursive: true });
  }
}
