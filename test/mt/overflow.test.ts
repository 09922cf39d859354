import { expect, test } from "vitest";
import { Overflow } from "../../dist/mt/loop/overflow.js";

function overflowOf(...jobs: string[]) {
  const overflow = new Overflow<string>();
  for (const job of jobs) overflow.add(job);
  return overflow;
}

test("jobs leave in order, without those that were cancelled", () => {
  const overflow = overflowOf("a", "b", "c");
  overflow.delete("b");
  expect([overflow.review(0, 0), overflow.shift(), overflow.shift(), overflow.size]).toEqual([
    [],
    "a",
    "c",
    0,
  ]);
});

test.each([
  ["stands still", 300, 300],
  ["moves, but too slowly", 4000, 0],
])("a pool that %s refuses them, and all later ones until its queue has emptied", (_, now, stillMs) => {
  const overflow = overflowOf("a", "b");
  overflow.review(0, 0);
  expect([overflow.review(now, stillMs), overflow.add("c")]).toEqual([["a", "b"], false]);
  overflow.queueEmptied();
  expect(overflow.add("d")).toBe(true);
});
