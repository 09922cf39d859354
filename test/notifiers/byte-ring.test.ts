import fc from "fast-check";
import { expect, test } from "vitest";
import { ByteRing } from "../../dist/notifiers/byte-ring.js";
import { Notifier } from "../../dist/notifiers/notifier.js";
import { seededBytes, sha256 } from "../support/random.js";
import { until } from "../support/server.js";
import { threads } from "./threads.js";

/** Where the counters start: at 0, or just short of their sign's change or of their wrap. */
const positions = fc
  .tuple(fc.constantFrom(0, 2 ** 31, 2 ** 32), fc.nat(600))
  .map(([edge, by]) => (edge - by) | 0);

test("a ring is a queue of bytes, wherever its counters stand", () => {
  const kinds = fc.constantFrom("write", "read", "commit", "consume");
  const steps = fc.array(fc.tuple(kinds, fc.nat(300), fc.nat(9)), { maxLength: 60, size: "max" });
  fc.assert(
    fc.property(fc.constantFrom(1, 2, 16, 64, 256), positions, steps, (capacity, position, steps) => {
      const buffer = ByteRing.allocate(capacity);
      const [writer, reader] = [new ByteRing(buffer), new ByteRing(buffer)];
      writer.reset(position);
      const model: number[] = [];
      for (const [index, [kind, size, skew]] of steps.entries()) {
        const source = seededBytes(index, size + skew).subarray(skew);
        if (kind === "write") {
          const count = writer.write(source);
          expect(count).toBe(Math.min(size, capacity - model.length));
          model.push(...source.subarray(0, count));
        } else if (kind === "commit") {
          const count = Math.min(size, writer.writable, capacity - writer.writeOffset);
          writer.data.set(source.subarray(0, count), writer.writeOffset);
          writer.commit(count);
          model.push(...source.subarray(0, count));
        } else if (kind === "read") {
          const target = Buffer.alloc(skew + size, 0xee);
          const expected = Buffer.from(target);
          const taken = model.splice(0, size);
          expected.set(taken, skew);
          expect(reader.read(target, skew)).toBe(taken.length);
          expect(target.toString("hex")).toBe(expected.toString("hex"));
        } else {
          const { readOffset } = reader;
          const count = Math.min(size, reader.readable, capacity - readOffset);
          expect([...reader.data.subarray(readOffset, readOffset + count)]).toEqual(model.splice(0, count));
          reader.consume(count);
        }
        expect([reader.readable, writer.writable]).toEqual([model.length, capacity - model.length]);
      }
      writer.close();
      expect([reader.closed, reader.ended]).toEqual([true, model.length === 0]);
      writer.reset();
      expect([reader.closed, reader.readable]).toEqual([false, 0]);
    }),
    { seed: 2, numRuns: 200 },
  );
});

function pipe(capacity: number, position = 0) {
  const ends = { ring: ByteRing.allocate(capacity), notifiers: new SharedArrayBuffer(16) };
  const ring = new ByteRing(ends.ring);
  ring.reset(position);
  return { ends, ring, data: new Notifier(ends.notifiers), room: new Notifier(ends.notifiers, 8) };
}

/** Gives how much it wrote before the reader, by `words[0]`, said that it had gone. */
function writeAll({ ByteRing, Notifier, random, words }, { ends, bytes }) {
  const [ring, data, room] = [
    new ByteRing(ends.ring),
    new Notifier(ends.notifiers),
    new Notifier(ends.notifiers, 8),
  ];
  const next = random(1);
  let at = 0;
  while (at < bytes.length && Atomics.load(words, 0) === 0) {
    at += ring.write(bytes.subarray(at, at + 1 + next(ring.capacity * 2)));
    data.notify();
    room.waitUntil(() => ring.writable > 0 || Atomics.load(words, 0) !== 0);
  }
  ring.close();
  data.notify();
  return at;
}

function readAll({ ByteRing, Notifier, random }, { ends, most }) {
  const [ring, data, room] = [
    new ByteRing(ends.ring),
    new Notifier(ends.notifiers),
    new Notifier(ends.notifiers, 8),
  ];
  const next = random(2);
  const bytes = new Uint8Array(most + 1);
  let at = 0;
  while (!ring.ended) {
    data.waitUntil(() => ring.readable > 0 || ring.closed);
    at += ring.read(bytes.subarray(0, at + 1 + next(ring.capacity * 2)), at);
    room.notify();
  }
  return bytes.subarray(0, at);
}

test.each([
  [1, 5000, -100],
  [64, 400_000, 2 ** 31 - 200_001],
  [4096, 16_000_000, -8_000_001],
])("a ring of %d carries %d bytes between threads, from position %d", async (capacity, size, position) => {
  const { spawn } = threads();
  const { ends } = pipe(capacity, position);
  const bytes = seededBytes(capacity, size);
  const [writer, reader] = [spawn(writeAll, { ends, bytes }), spawn(readAll, { ends, most: size })];
  expect(await writer.result).toBe(size);
  expect(sha256(await reader.result)).toBe(sha256(bytes));
});

test.each(["", "last words"])("closing wakes a blocked reader, who still gets %j", async (text) => {
  const { ends, ring, data } = pipe(16);
  const reader = threads().spawn(readAll, { ends, most: 16 });
  await until(() => data.notify());
  ring.write(Buffer.from(text));
  ring.close();
  data.notify();
  expect(Buffer.from(await reader.result).toString()).toBe(text);
});

test("a writer that is blocked on a full ring wakes when its reader goes", async () => {
  const { spawn, words } = threads();
  const { ends, room } = pipe(16);
  const writer = spawn(writeAll, { ends, bytes: new Uint8Array(100) });
  await until(() => room.notify());
  Atomics.store(words, 0, 1);
  room.notify();
  expect(await writer.result).toBe(16);
});

test("a reader never sees the end before the last byte", async () => {
  const { spawn } = threads();
  const race = ({ ByteRing, api }, { buffer, writes }) => {
    const ring = new ByteRing(buffer);
    const byte = new Uint8Array(1);
    let count = 0;
    for (let round = 0; round < 1000; round++) {
      api.barrier("b", 2).wait();
      if (writes) count += ring.write(byte);
      if (writes) ring.close();
      else while (!ring.ended) count += ring.read(byte);
      api.barrier("b", 2).wait();
      if (writes) ring.reset(round);
    }
    return count;
  };
  const buffer = ByteRing.allocate(2);
  const counts = [true, false].map((writes) => spawn(race, { buffer, writes }).result);
  expect(await Promise.all(counts)).toEqual([1000, 1000]);
});
