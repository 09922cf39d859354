import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

const codesIn = (text: string, pattern: RegExp) =>
  [...new Set([...text.matchAll(pattern)].map((match) => match[1]))].sort();
const declared = codesIn(readFileSync("src/api/errors.ts", "utf8"), /\| "(HEDDLE_\w+)"/g);

test("the docs list every error code, and no other", () => {
  expect(codesIn(readFileSync("docs/errors.md", "utf8"), /^\| `(HEDDLE_\w+)`/gm)).toEqual(declared);
});

test("every error code is thrown somewhere", () => {
  const files = readdirSync("src", { recursive: true, encoding: "utf8" }).filter((file) =>
    file.endsWith(".ts"),
  );
  const sources = files.map((file) => readFileSync(`src/${file}`, "utf8")).join("\n");
  expect(codesIn(sources, /new HeddleError\(\s*"(HEDDLE_\w+)"/g)).toEqual(declared);
});
