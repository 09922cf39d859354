import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { project } from "../loader/project.js";
import { threaded } from "../support/server.js";
import { heddle } from "./run.js";

const DIST = pathToFileURL(resolve("dist")).href;
const OF_DETECTOR = /dist\/race\/|node_modules\/(acorn|magic-string|@jridgewell)/;

/** Serves one request. Gives its answer, and the URL of each script that the processes and the thread loaded. */
async function serveOnce(...flags: string[]) {
  const { root, path } = project({ "m.ts": threaded(`session.append_resp_body(typeof __heddle_race)`) });
  const server = heddle(root, ["serve", "m.ts", "--port=0", "--threads=1", ...flags], {
    NODE_OPTIONS: `--require ${JSON.stringify(resolve("test/support/list-scripts.cjs"))}`,
    SCRIPT_LIST: path("scripts"),
  });
  await server.sees("Listening on");
  const url = /Listening on (http:\/\/[\d.:]+)/.exec(server.output.stdout)![1];
  const answer = await (await fetch(url)).text();
  server.signal("SIGTERM");
  await server.done;
  return { answer, scripts: [...new Set(readFileSync(path("scripts"), "utf8").split("\n"))] };
}

/** The files that were merged into this one. */
const partsOf = (url: string) =>
  [...readFileSync(fileURLToPath(url), "utf8").matchAll(/^\/\/ (\S+\.js)$/gm)].map(
    ([, file]) => `${DIST}/${file}`,
  );

test("a plain start loads the engine as a few merged files, and nothing of the detector", async () => {
  const { answer, scripts } = await serveOnce();
  const own = scripts.filter((url) => url.startsWith(DIST));
  const parts = own.flatMap(partsOf);
  expect(answer).toBe("undefined");
  expect(own.length).toBeLessThan(50);
  expect(parts).toEqual(expect.arrayContaining([`${DIST}/core/core.js`, `${DIST}/mt/thread/scheduler.js`]));
  expect([...scripts, ...parts].filter((url) => OF_DETECTOR.test(url))).toEqual([]);
});

test("--race loads the detector in the threads too", async () => {
  const { answer, scripts } = await serveOnce("--race");
  expect(answer).toBe("object");
  expect(scripts.filter((url) => OF_DETECTOR.test(url))).toContain(`${DIST}/race/thread.js`);
});
