// The checks that CI relies on must be able to fail.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { repository } from "./support/pack.js";

function projectOf(files: Record<string, string>) {
  const cwd = mkdtempSync(join(tmpdir(), "heddle-scripts-"));
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  const write = (name, text) => {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  };
  for (const [name, text] of Object.entries(files)) write(name, text);
  return {
    write,
    read: (name) => readFileSync(join(cwd, name), "utf8"),
    run: (script, ...args) =>
      spawnSync(process.execPath, [join(repository, "scripts", script), ...args], { cwd, encoding: "utf8" }),
  };
}

describe("check-cycles", () => {
  const check = (files) => projectOf(files).run("check-cycles.js");

  test("passes imports that all point one way", () => {
    const result = check({
      "src/a.ts": 'import "./x/b.js"; import "./x/c.js";',
      "src/x/b.ts": 'import "./c.js";',
      "src/x/c.ts": "",
    });
    expect(result).toMatchObject({ status: 0, stdout: "Files: 3. Imports: 3. Cycles: 0.\n" });
  });

  test.each([
    'import type { A } from "./a.js";',
    'export * from "./a.js";',
    'type B = import("./a.js").A;',
    'await import("./a.js");',
  ])("finds a cycle of files through %s", (text) => {
    const result = check({ "src/a.ts": 'import "./b.js";', "src/b.ts": text });
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("b.ts imports a.ts") });
  });

  test("refuses an import from a later layer", () => {
    const result = check({ "src/api/a.ts": 'import "../core/b.js";', "src/core/b.ts": "" });
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("api/a.ts imports core/b.ts"),
    });
  });

  test("finds a cycle of folders whose files form none", () => {
    const files = {
      "src/x/a.ts": 'import "../y/z/b.js";',
      "src/y/z/b.ts": "",
      "src/y/c.ts": 'import "../x/a.js";',
    };
    expect(check(files)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("A cycle among folders"),
    });
  });
});

describe("api-reference", () => {
  const session = (member) => `export interface Session {\n${member}\n}`;
  const project = () =>
    projectOf({
      "src/index.ts": 'export type { Session } from "./session.js";',
      "src/session.ts": session("/** Waits. */\nsleep(ms: number): void;"),
      "src/testing.ts": "",
      "docs/api.md": "",
    });

  test("writes each call's signature, and notices when a type changes", () => {
    const { run, read, write } = project();
    expect(run("api-reference.js").status).toBe(0);
    expect(read("docs/api.md")).toContain("`sleep(ms: number): void`<br>Waits.");
    expect(run("api-reference.js", "--check").status).toBe(0);
    write("src/session.ts", session("/** Waits. */\nsleep(ms: bigint): void;"));
    expect(run("api-reference.js", "--check")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("out of date"),
    });
  });

  test("refuses a call that has no description", () => {
    const { run, write } = project();
    write("src/session.ts", session("wake(): void;"));
    expect(run("api-reference.js")).toMatchObject({ status: 1, stderr: "Session.wake has no JSDoc.\n" });
  });
});
