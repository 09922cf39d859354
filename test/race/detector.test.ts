import fs from "node:fs";
import Module from "node:module";
import { describe, expect, test } from "vitest";
import { sync } from "../../dist/notifiers/sync-observer.js";
import { startRaceDetector } from "../../dist/race/detector.js";
import { reportKey } from "../../dist/race/reports/report.js";
import { compile, rig } from "./rig.js";

const increment = compile("v, i", "v[i]++", "/virtual/increment.js");
const read = compile("v, i", "return v[i]", "/virtual/read.js");
const mutex = (name: string) => ({ kind: "mutex" as const, name });

function holding(names: string[], body = () => {}) {
  for (const name of names) sync.observer!.locked(mutex(name), false, false);
  body();
  for (const name of names.toReversed()) sync.observer!.unlocking(mutex(name), false);
}

describe("a report", () => {
  test("names the memory, the byte, and both accesses with their places, requests and locks", () => {
    const { detector, buffer, request, logged } = rig();
    const memory = buffer("stats", 16);
    request(() => holding(["a", "b"], () => increment(new Int32Array(memory), 2)));
    request(() => read(new Uint8Array(memory), 10));

    expect(detector.reports()).toMatchObject([{ kind: "data-race", memory: "stats", offset: 10 }]);
    const [now, before] = detector.reports()[0].accesses;
    expect(now).toMatchObject({ op: "read", request: 2, requestLine: "GET /2", locks: [] });
    expect(now.stack[0]).toEqual({ file: "/virtual/read.js", line: 1, column: 8 });
    expect(now.stack[1].file).toBe(import.meta.filename);
    expect(before).toMatchObject({ op: "write", request: 1, requestLine: "GET /1", locks: ["a", "b"] });
    expect(before.stack).toEqual([{ file: "/virtual/increment.js", line: 1, column: 1 }]);
    expect(logged).toHaveLength(1);
    expect(logged[0]).toMatch(
      /^Data race: .*byte 10 of "stats".*write by request 1 \(GET \/1\) .*holding a, b/s,
    );
  });

  test("is given once for a fault that spans two lines and many offsets, and again for a new line", () => {
    const { detector, buffer, request } = rig();
    const v = new Int32Array(buffer("counts", 40));
    const twoLines = compile("v, i", "const n = v[i];\nv[i] = n + 1");
    for (let i = 0; i < 50; i++) request(() => twoLines(v, i % 10));
    expect(detector.reports()).toHaveLength(1);
    request(() => read(v, 0));
    expect(new Set(detector.reports().map(reportKey)).size).toBe(2);
  });

  test("has one key whichever access came first", () => {
    const keys = [
      [read, increment],
      [increment, read],
    ].map((steps) => {
      const { detector, buffer, request } = rig();
      const v = new Int32Array(buffer("v", 4));
      for (const step of steps) request(() => step(v, 0));
      return reportKey(detector.reports()[0]);
    });
    expect(keys[0]).toBe(keys[1]);
  });

  test("cannot be made to forge a line of the log", () => {
    const { detector, probe, buffer, logged } = rig();
    const v = new Int32Array(buffer("v", 4));
    for (const id of [1, 2]) probe.run({ id, method: "GET", uri: "/%s\nforged\x1b" }, () => increment(v, 0));
    expect(detector.reports()[0].accesses[1].requestLine).toBe("GET /%s\nforged\x1b");
    expect(logged[0]).toContain("(GET /%s\\u000aforged\\u001b)");
  });

  test("is logged without being asked for", async () => {
    const { buffer, request, logged } = rig();
    const v = new Int32Array(buffer("v", 4));
    for (const _ of [1, 2]) request(() => increment(v, 0));
    await expect.poll(() => logged).toHaveLength(1);
  });

  test("is kept out of the log for a caller that prints it", () => {
    const { detector, buffer, request, logged } = rig();
    const v = new Int32Array(buffer("v", 4));
    detector.stopLogging();
    for (const _ of [1, 2]) request(() => increment(v, 0));
    expect([detector.reports().length, logged]).toEqual([1, []]);
  });
});

describe("bounds", () => {
  test("after many requests nothing is invented, and a race is still found", () => {
    const { detector, buffer, request } = rig();
    const v = new Int32Array(buffer("v", 8));
    for (let i = 0; i < 20_000; i++) request(() => holding([`lock ${i}`], () => {}));
    for (let i = 0; i < 20_000; i++) request(() => holding(["guard"], () => increment(v, 0)));
    expect(detector.reports()).toEqual([]);
    expect(detector.accessesChecked()).toBe(20_000);
    for (const _ of [1, 2]) request(() => increment(v, 1));
    expect(detector.reports()).toMatchObject([{ offset: 4 }]);
  });

  test("an old access is still met after its slot has been reused", () => {
    const { detector, buffer, request } = rig();
    const v = new Int32Array(buffer("v", 8));
    request(() => increment(v, 0));
    for (let i = 0; i < 9000; i++) request(() => read(v, 1));
    request(() => read(v, 0));
    expect(detector.reports()[0].accesses[1]).toMatchObject({ request: 1, requestLine: null });
  });

  test("bytes that share a line of the shadow are not confused, and a sweep past its size still races", () => {
    const { detector, buffer, request } = rig();
    const size = 16 << 20;
    const u = new Uint8Array(buffer("huge", 2 * size + 1));
    for (const at of [0, size, 2 * size]) request(() => increment(u, at));
    expect(detector.reports()).toEqual([]);
    for (const _ of [1, 2]) request(() => [8, 8 + size].map((at) => increment(u, at)));
    expect(detector.reports()).toMatchObject([{ offset: 8 }]);
  });

  test("a slot that runs out of epochs invents no race", () => {
    const { detector, checker, buffer, request } = rig();
    const v = new Int32Array(buffer("v", 4));
    checker.state.timeline.now.fill(0x7fff0000 - 2, 0, 256);
    for (let i = 0; i < 2000; i++) request(() => holding(["guard"], () => increment(v, 0)));
    expect(detector.reports()).toEqual([]);
    expect(checker.state.timeline.now[0]).toBe(0x7fff0000);
  });
});

describe("lock order", () => {
  test("a cycle of three is found, with each wait", () => {
    const { detector, request } = rig();
    for (const pair of ["ab", "bc", "ac"]) request(() => holding([...pair]));
    expect(detector.reports()).toEqual([]);
    request(() => holding(["c", "d"]));
    request(() => holding(["d", "b"]));
    expect(detector.reports()).toMatchObject([
      {
        kind: "lock-order",
        memory: "b, c, d",
        accesses: [{ locks: ["d"] }, { locks: ["b"] }, { locks: ["c"] }],
      },
    ]);
  });

  test("an inversion that an outer lock guards is reported only once it is met without it", () => {
    const { detector, request } = rig();
    request(() => holding(["gate", "a", "b"]));
    request(() => holding(["gate", "b", "a"]));
    expect(detector.reports()).toEqual([]);
    request(() => holding(["b", "a"]));
    expect(detector.reports()).toMatchObject([{ memory: "a, b" }]);
  });
});

test("a clone of a buffer is checked once its label is adopted", () => {
  const { detector, probe, buffer, request } = rig();
  const v = new Int32Array(buffer("v", 4));
  const value: any = { nested: new Map([["key", [new Set([v])]]]) };
  value.cycle = value;
  const [clone, labels] = structuredClone([value, probe.label(value)]);
  const [cloned] = clone.nested.get("key")[0];
  request(() => increment(v, 0));
  request(() => increment(cloned, 0));
  expect(detector.reports()).toEqual([]);
  probe.adopt(labels);
  request(() => increment(cloned, 0));
  expect(detector.reports()).toMatchObject([{ memory: "v" }]);
  expect(probe.label({ text: "", bytes: new Uint8Array(4) })).toBeUndefined();
});

test("atomics on memory that is not checked still order what is", () => {
  const { detector, buffer, request } = rig();
  const v = new Int32Array(buffer("v", 4));
  const flag = new Int32Array(new SharedArrayBuffer(4));
  request(() => compile("v, flag", "v[0] = 1; Atomics.store(flag, 0, 1)")(v, flag));
  request(() => compile("v, flag", "Atomics.load(flag, 0); v[0] = 2")(v, structuredClone(flag)));
  expect(detector.reports()).toEqual([]);
  expect(detector.accessesChecked()).toBe(2);
});

test("a dead thread's guards are freed, and no other's", () => {
  const { detector } = rig();
  const guards = new Int32Array((detector.threadData as any).buffers.guards);
  guards.set([8, 9]);
  detector.threadDied(7);
  expect([guards[0], guards[1]]).toEqual([0, 9]);
});

test("the last detector to close leaves the process as it was", () => {
  const patched = () => [
    sync.observer,
    sync.scheduler,
    fs.readSync,
    Reflect.set,
    setTimeout,
    Function.prototype.toString,
    Uint8Array.prototype[Symbol.iterator],
    (Module.prototype as any)._compile,
  ];
  const before = patched();
  const [first, second] = [1, 2].map(() => startRaceDetector({ log: console as any, isScheduled: true }));
  first.close();
  first.close();
  for (const [i, value] of patched().entries()) expect(value).not.toBe(before[i]);
  second.close();
  expect(patched()).toEqual(before);
  expect([second.reports(), second.accessesChecked()]).toEqual([[], 0]);
});
