import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { resolveConfig } from "../../dist/config/resolve.js";

/** The key and the default in each row of a section's table. A default that is not a literal is undefined. */
function documented(heading: string) {
  const section = readFileSync("docs/configuration.md", "utf8").split(`\n## ${heading}\n`)[1].split("\n#")[0];
  const rows = [...section.matchAll(/^\| `(\w+)` +\| (?:`([^`]+)` +\|)?/gm)];
  return Object.fromEntries(rows.map(([, key, literal]) => [key, literal && JSON.parse(literal)]));
}

test("the manual gives every limit and pool setting, with its true default", () => {
  const [limits, pool] = [documented("Limits"), documented("Pools")];
  const defaults = resolveConfig({});
  expect(resolveConfig({ limits, pools: { default: pool } })).toEqual(defaults);
  expect(Object.keys(limits)).toEqual(Object.keys(defaults.limits));
  expect(Object.keys(pool)).toEqual(expect.arrayContaining(Object.keys(defaults.pools.default)));
});
