import { afterEach, expect, test, vi } from "vitest";
import { limitCounts } from "../../dist/diagnostics/limit-counts.js";
import { Output } from "../../dist/diagnostics/output.js";
import { plainLine } from "../../dist/diagnostics/plain-line.js";

const { limit } = Output;
afterEach(() => {
  Output.limit = limit;
  vi.useRealTimers();
});

/** A destination that takes `room` bytes, and then is behind or, with `fails`, broken. */
function destination(room: number) {
  const it = {
    room,
    fails: false,
    chunks: [] as Buffer[],
    lines: () => `${Buffer.concat(it.chunks)}`.split("\n").slice(0, -1),
    sink(data) {
      if (it.room === 0 && it.fails) throw new Error("ENOSPC");
      const taken = Buffer.from(data).subarray(0, Math.min(it.room, 7));
      it.room -= taken.length;
      it.chunks.push(taken);
      return taken.length;
    },
  };
  return it;
}

test("a stalled reader gets whole lines in order up to the limit, and then the count of the rest", () => {
  vi.useFakeTimers();
  Output.limit = 2000;
  const before = limitCounts();
  const reader = destination(5);
  const output = new Output(reader.sink);
  const lines = Array.from({ length: 100 }, (_, index) => `línea ${index} ☃`);
  for (const line of lines) output.write(`${line}\n`);
  expect(output.waiting).toBeLessThan(2200);
  reader.room = Infinity;
  vi.runAllTimers();

  const read = reader.lines();
  const { lost } = JSON.parse(read.pop());
  expect(read.length).toBeGreaterThan(10);
  expect(read).toEqual(lines.slice(0, 100 - lost));
  expect(limitCounts(before)).toEqual({ maxLogBuffer: lost });
});

test("after a disk was full, the half line is ended and the loss reported", () => {
  const disk = Object.assign(destination(6), { fails: true });
  const output = new Output(disk.sink);
  output.write("one\ntwo\nthree\n");
  output.write("four\n");
  disk.room = Infinity;
  output.write("five\n");
  output.flush();
  expect(disk.lines()).toEqual(["one", "tw", expect.stringContaining('"lost":3'), "five"]);
});

test("what a file refuses goes to the fallback, from the start of its line", () => {
  const spare = destination(Infinity);
  const fallback = new Output(spare.sink);
  new Output(Object.assign(destination(6), { fails: true }).sink, () => fallback).write("one\ntwo\n");
  expect(spare.lines()).toEqual(["two"]);
});

test("a log line starts on a line of its own", () => {
  const reader = destination(Infinity);
  const output = new Output(reader.sink);
  for (const text of ["work", "ing...", '{"level":"info"}\n']) output.write(text);
  expect(reader.lines()).toEqual(["working...", '{"level":"info"}']);
});

test("without pino, a line still has its fields, its message and its error", () => {
  const line = (...args) => JSON.parse(plainLine("error", { module: "m" }, args));
  expect(line({ err: new TypeError("bad") }, "%s\nfailed", "it")).toMatchObject({
    level: "error",
    module: "m",
    msg: "it\nfailed",
    err: { type: "TypeError", message: "bad", stack: expect.stringContaining("output.test.ts") },
  });
  expect(line(new Error("alone")).msg).toBe("alone");
  expect(line({ big: 1n }, "odd")).toMatchObject({ msg: "odd", fields: "{ big: 1n }" });
});
