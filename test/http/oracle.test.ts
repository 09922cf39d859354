import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { DIFFERENCES } from "./differences.js";
import { checkSeed } from "./oracle.js";
import { parse } from "./parse.js";

test("the parser finds no request that node:http does not, however its input is cut", () => {
  let refused = 0;
  for (let seed = 1; seed <= 300; seed++) refused += checkSeed(seed);
  // Of 1,200 mutations, enough must fall on each side for the comparison to mean something.
  expect(refused).toBeGreaterThan(600);
  expect(refused).toBeLessThan(1100);
});

test.each(DIFFERENCES)("RFC %s gives %d, as the manual says, to %j", (clause, status, example) => {
  expect(parse(example).refusal?.status).toBe(status);
  const rows = readFileSync("docs/http.md", "utf8").split("\n");
  expect(rows.filter((row) => row.endsWith(`| ${status} | ${clause} |`))).not.toEqual([]);
});
