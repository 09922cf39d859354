import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { resolveConfig } from "../../dist/config/resolve.js";

const UNITS = { "": 1, "B/s": 1, s: 1000, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };
const [table] = /^## Limits$.*?^## /ms.exec(readFileSync("docs/production.md", "utf8"));
const rows = new Map(
  [...table.matchAll(/^\| (`[^|]+) \| ([^|]+) \|/gm)].flatMap(([, names, usual]) =>
    [...names.matchAll(/`(\w+)`/g)].map(([, name]) => [name, { usual, isCounted: !names.includes("†") }]),
  ),
);

test("the table of limits has every key of `limits`, and the real defaults", () => {
  const { limits, pools } = resolveConfig({});
  expect([...rows.keys()]).toEqual(expect.arrayContaining(Object.keys(limits)));
  for (const [name, value] of Object.entries({ ...limits, ...pools.default })) {
    const [, number, unit] = /^([\d,]+) ?(.*)$/.exec(rows.get(name)?.usual) ?? [];
    if (number) expect(Number(number.replace(",", "")) * UNITS[unit], name).toBe(value);
  }
});

test("every name that the engine counts is in the table", () => {
  const counted = readdirSync("src", { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .flatMap((file) => [...readFileSync(`src/${file}`, "utf8").matchAll(/countLimit\("(\w+)"/g)]);
  expect(counted.length).toBeGreaterThan(10);
  expect(counted.map(([, name]) => name).filter((name) => !rows.get(name)?.isCounted)).toEqual([]);
});
