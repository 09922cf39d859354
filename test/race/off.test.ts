import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { expect, test } from "vitest";
import { heddle } from "../cli/run.js";
import { project } from "../loader/project.js";
import { threaded } from "../support/server.js";

test.each([
  ["off", [], false],
  ["on", ["--race"], true],
])("with the detector %s, the loop and the threads load what they should", async (_, flags, isLoaded) => {
  const { root, path } = project({ "m.ts": threaded(`session.append_resp_body(typeof __heddle_race)`) });
  const server = heddle(root, ["serve", "m.ts", "--port=0", "--threads=1", ...flags], {
    NODE_OPTIONS: `--require ${JSON.stringify(resolve("test/race/list-scripts.cjs"))}`,
    SCRIPT_LIST: path("scripts"),
  });
  await server.sees("Listening on");
  const url = /Listening on (http:\/\/[\d.:]+)/.exec(server.output.stdout)![1];
  expect(await (await fetch(url)).text()).toBe(isLoaded ? "object" : "undefined");
  server.signal("SIGTERM");
  await server.done;

  const scripts = readFileSync(path("scripts"), "utf8");
  expect(scripts).toMatch(/dist\/core\/core\.js/);
  expect(scripts).toMatch(/dist\/mt\/thread\/job-runner\.js/);
  const ofDetector = scripts.match(/dist\/race\/.*|node_modules\/(acorn|magic-string|@jridgewell).*/g) ?? [];
  if (isLoaded) expect(ofDetector).toContain("dist/race/thread.js");
  else expect(ofDetector).toEqual([]);
});
