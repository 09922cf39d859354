// The same programs under node or tsx, and as a module: what they see must be the same.
import { execFile } from "node:child_process";
import { symlinkSync } from "node:fs";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { serve } from "../cli/run.js";
import { FLAGS, PACKAGES, PROGRAMS } from "./programs.js";
import { project } from "./project.js";

test.each(Object.keys(PROGRAMS))("%s", async (name) => {
  const { runner, main, files } = PROGRAMS[name];
  const { root, path } = project({ ...PACKAGES, ...files });
  symlinkSync(path("packages/shop"), path("node_modules/shop"));
  const args = runner === "tsx" ? [resolve("node_modules/tsx/dist/cli.mjs"), main] : [main];
  const env = { ...process.env, NODE_OPTIONS: FLAGS, AS_PROGRAM: "1" };
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: root, env });

  const server = await serve(root, [main, "--threads", "1"], { NODE_OPTIONS: FLAGS });
  expect(JSON.parse(await server.get())).toEqual(JSON.parse(stdout));
  expect(server.output.stderr.replace(/.*(?:Experimental|--trace-).*\n/g, "")).toBe("");
});
