import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";

const script = fileURLToPath(new URL("../../scripts/check-docs.js", import.meta.url));

function check(...lines: string[]) {
  const cwd = mkdtempSync(join(tmpdir(), "heddle-docs-"));
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  writeFileSync(join(cwd, "page.md"), lines.join("\r\n"));
  writeFileSync(join(cwd, "other.md"), "# The `api` object\n## Twice\n## Twice\n```sh\n# comment\n```\n");
  return spawnSync(process.execPath, [script, "page.md"], { cwd, encoding: "utf8" });
}

const sample = (info: string, ...lines: string[]) => [`\`\`\`${info}`, ...lines, "```"];

test("a sound page passes", () => {
  const result = check(
    "# Top",
    "[a](#top) [b](other.md#the-api-object) [c](other.md#twice-1) [d](https://a.test/x) `f[0](x)`",
    ...sample("ts", "// lib/pool.ts", 'export { LSI_HDLR_DEFAULT_POOL } from "heddle";'),
    ...sample("ts", 'import { LSI_HDLR_DEFAULT_POOL } from "./lib/pool.js";'),
    ...sample("ts fragment", "session.whatever("),
  );
  expect(result).toMatchObject({ status: 0, stderr: "", stdout: "Pages: 1. Samples: 2. Faults: 0.\n" });
});

test("each fault is named with its line", () => {
  const { status, stderr } = check(
    "![a](gone.png)",
    "[b](other.md#comment)",
    ...sample("ts", 'import { defineModule } from "heddle";', "defineModule({ about: 7 });"),
    "```sh",
  );
  expect(status).toBe(1);
  expect(stderr.match(/^page.md:\d+: .{12}/gm)).toEqual([
    "page.md:7: This code bl",
    "page.md:1: The link gon",
    "page.md:2: The link oth",
    expect.stringContaining("page.md:5: TS"),
  ]);
});
