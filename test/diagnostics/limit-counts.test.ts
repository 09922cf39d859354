import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { expect, test } from "vitest";
import { countLimit, limitCounts } from "../../dist/diagnostics/limit-counts.js";

test("limits are counted by name, over all threads", async () => {
  countLimit("earlier");
  const before = limitCounts();
  const file = new URL("../../dist/diagnostics/limit-counts.js", import.meta.url).href;
  const script = `import(${JSON.stringify(file)}).then(({ countLimit }) => {
    for (let i = 0; i < 1000; i++) countLimit("formParts");
  })`;
  const threads = [new Worker(script, { eval: true }), new Worker(script, { eval: true })];
  countLimit("logBuffer", 3);
  await Promise.all(threads.map((thread) => once(thread, "exit")));
  expect(limitCounts(before)).toEqual({ formParts: 2000, logBuffer: 3 });
});
