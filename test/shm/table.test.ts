import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { Journal } from "../../dist/shm/journal.js";
import { sharedMemory, threads, times, withCode } from "../notifiers/threads.js";
import { until } from "../support/server.js";

const text = (bytes?: Uint8Array) => bytes && Buffer.from(bytes).toString("latin1");
const contents = (table) => new Map(table.entries().map(([key, value]) => [text(key), text(value)]));

function newTable(size = 65_536, options = {}) {
  const { api } = sharedMemory();
  const pool = api.shm_pool_init("p", size);
  return { api, pool, table: api.shm_htable_init(pool, "t", options) };
}

/** Counted by taking it all, in the smallest blocks, and giving it back. */
function freeBytes(pool) {
  const offsets: number[] = [];
  for (let offset = pool.alloc(32); offset !== 0; offset = pool.alloc(32)) offsets.push(offset);
  for (const offset of offsets) pool.free(offset, 32);
  return offsets.length * 32;
}

const lower = (key: Uint8Array) => text(key).toLowerCase();
const CASELESS = {
  hash: (key) => [...lower(key)].reduce((hash, letter) => hash * 31 + letter.charCodeAt(0), 0),
  compare: (a, b) => lower(a).localeCompare(lower(b)),
};

test.each([
  ["with room", 65_536, {}],
  ["in a pool that fills up", 2048, { initSize: 1 }],
  ["when all keys collide", 65_536, { hash: () => 7 }],
  ["with keys of any case", 65_536, CASELESS],
])("a table is a Map %s", (_, size, options) => {
  const kinds = fc.constantFrom("add", "set", "set", "update", "get", "delete", "find");
  const keys = fc.string({ unit: fc.constantFrom("a", "A", "b", "B", "c"), maxLength: 3 });
  const steps = fc.array(fc.tuple(kinds, keys, fc.nat(120)), { maxLength: 200, size: "max" });
  const fold = (key: string) => (options === CASELESS ? key.toLowerCase() : key);
  fc.assert(
    fc.property(steps, (steps) => {
      const { pool, table } = newTable(size, options);
      const freeAtFirst = freeBytes(pool);
      const model = new Map<string, { value: string; offset: number }>();
      for (const [index, [kind, key, length]] of steps.entries()) {
        const old = model.get(fold(key));
        const place = old && { offset: old.offset, length: old.value.length };
        if (kind === "delete") {
          expect(table.delete(key)).toBe(model.delete(fold(key)));
        } else if (kind === "find") {
          expect(table.find(Buffer.from(key))).toEqual(place);
        } else if (kind === "get" && old) {
          expect(table.get(key, length)).toEqual({ ...place, created: false });
        } else if (kind === "get" && size > 2048) {
          const { offset, ...rest } = table.get(key, length);
          expect(rest).toEqual({ length, created: true });
          model.set(fold(key), { value: "\0".repeat(length), offset });
        } else if (kind !== "get") {
          const value = `${index}.`.repeat(length).slice(0, length);
          const offset = table[kind](key, value);
          const fits = old && length <= old.value.length;
          if (kind === (old ? "add" : "update")) expect(offset).toBe(0);
          else if (fits) expect(offset).toBe(old.offset);
          else if (size > 2048) expect(offset).not.toBe(0);
          if (offset !== 0) model.set(fold(key), { value, offset });
        }
        expect(text(table.read(key))).toBe(model.get(fold(key))?.value);
      }
      const found = table.entries().map(([key, value]) => [fold(text(key)), text(value)]);
      expect(found.sort()).toEqual([...model].map(([key, { value }]) => [key, value]).sort());
      for (const { value, offset } of model.values())
        expect(text(table.off2ptr(offset, value.length))).toBe(value);
      table.clear();
      expect([table.entries(), freeBytes(pool)]).toEqual([[], freeAtFirst]);
    }),
    { seed: 5, numRuns: 40 },
  );
});

test("a value stays where it is while the table grows", () => {
  const { table } = newTable(2 ** 23);
  const offsets = times(50_000, (index) => table.add(`key ${index}`, `${index}`));
  expect(
    offsets.filter((offset, index) => offset % 8 !== 0 || table.find(`key ${index}`).offset !== offset),
  ).toEqual([]);
});

test("incr counts in 64 bits, and refuses what is no counter", () => {
  const { table } = newTable();
  expect([table.incr("n"), table.incr("n", 2 ** 32), table.incr("n", -(2 ** 33))]).toEqual([
    1,
    2 ** 32 + 1,
    1 - 2 ** 32,
  ]);
  const view = table.off2ptr(table.find("n").offset, 8);
  expect(new BigInt64Array(view.buffer, view.byteOffset, 1)[0]).toBe(1n - 2n ** 32n);
  table.incr("big", Number.MAX_SAFE_INTEGER);
  expect(() => table.incr("big")).toThrow(withCode("SHM_MISUSE", "safe integer"));
  expect(table.incr("big", 0)).toBe(Number.MAX_SAFE_INTEGER);
  table.set("word", "abc");
  expect(() => table.incr("word")).toThrow(withCode("SHM_MISUSE", "3 bytes"));
});

test("a full pool says so, and keeps what it has", () => {
  const { api, pool, table } = newTable(1024);
  let count = 0;
  while (table.add(`${count}`, "value") !== 0) count++;
  while (pool.alloc(1) !== 0);
  expect(table.set("0", "x".repeat(500))).toBe(0);
  for (const more of [
    () => table.get("new", 8),
    () => table.incr("new"),
    () => api.shm_htable_init(pool, "u"),
  ])
    expect(more).toThrow(withCode("SHM_FULL", 'pool "p"'));
  expect(contents(table)).toEqual(new Map(times(count, (index) => [`${index}`, "value"])));
});

test("tables are apart, found by name, and opened with the same functions everywhere", () => {
  const { api, pool, table } = newTable();
  table.set("k", "v");
  expect(api.shm_htable_init(pool, "t")).toBe(table);
  expect(api.shm_htable_init(pool, "u").read("k")).toBeUndefined();
  expect(api.shm_htable_init(undefined, "t").read("k")).toBeUndefined();
  expect(() => api.shm_htable_init(pool, "t", CASELESS)).toThrow(withCode("SHM_MISUSE", "same options"));
  expect(() => pool.free(table.find("k").offset - 24, 32)).toThrow(withCode("SHM_MISUSE"));
  for (const wrong of [
    () => api.shm_htable_init({}, "t"),
    () => api.shm_htable_init(pool, "t", { hash: 1 }),
    () => api.shm_htable_init(pool, "v", { hash: () => "7" }).read("k"),
    () => table.set(1, "v"),
    () => table.set("k", {}),
    () => table.incr("n", 0.5),
  ])
    expect(wrong).toThrow(withCode("INVALID_ARGUMENT"));
});

test("a compare function that throws, or uses the pool, leaves the table usable", () => {
  let compare: () => number = () => 0;
  const { pool, table } = newTable(1024, { compare: () => compare() });
  table.set("k", "v");
  compare = () => pool.alloc(1);
  expect(() => table.delete("k")).toThrow(withCode("SHM_MISUSE", "compare function"));
  compare = () => 0;
  expect(text(table.read("k"))).toBe("v");
});

test("a write past a value gives an error, not an endless walk", () => {
  const { table } = newTable(1024, { hash: () => 0 });
  const offset = table.add("a", "1");
  table.add("b", "2");
  table.off2ptr(offset, 64).fill(1);
  expect(() => table.read("a")).toThrow(withCode("SHM_MISUSE", "overwritten"));
  expect(() => table.entries()).toThrow(withCode("SHM_MISUSE", "overwritten"));
});

// A throw leaves the journal as a thread's death does, and can be placed at every step in turn.
describe("an operation that is cut short at any write", () => {
  test.each([
    ["an add that grows the table", (table) => table.add("new", "value")],
    ["a set that moves a value", (table) => table.set("2", "long ".repeat(30))],
    ["a delete", (table) => table.delete("1")],
    ["a first incr", (table) => table.incr("count")],
  ])("has not happened: %s", (_, operate) => {
    const prepare = () => {
      const made = newTable(4096, { initSize: 4 });
      for (const key of "0123") made.table.add(key, key.repeat(40));
      made.table.delete("0");
      made.table.add("4", "short");
      return made;
    };
    const whole = prepare();
    const before = contents(whole.table);
    operate(whole.table);
    const after = contents(whole.table);
    whole.table.clear();
    const { write } = Journal.prototype;
    for (let cutAt = 1; ; cutAt++) {
      const { pool, table } = prepare();
      let writes = 0;
      const spy = vi.spyOn(Journal.prototype, "write").mockImplementation(function (index, value) {
        write.call(this, index, value);
        if (++writes === cutAt) throw new Error("cut");
      });
      try {
        operate(table);
        expect(cutAt).toBeGreaterThan(5);
        return;
      } catch (error) {
        expect(error.message).toBe("cut");
      } finally {
        spy.mockRestore();
      }
      expect(contents(table)).toEqual(before);
      operate(table);
      expect(contents(table)).toEqual(after);
      table.clear();
      expect(freeBytes(pool)).toBe(freeBytes(whole.pool));
    }
  });
});

describe("with real threads", () => {
  test("each thread's keys follow its own Map, and shared keys lose nothing", async () => {
    const { api, inEach } = threads();
    const results = await inEach(4, ({ api, random }, index) => {
      const table = api.shm_htable_init(undefined, "t", { initSize: 1 });
      const shared = api.shm_htable_init(api.shm_pool_init("t"), "shared");
      const next = random(index);
      const model = new Map();
      let [wrong, won] = [0, 0];
      api.barrier("start", 4).wait();
      for (let step = 0; step < 10_000; step++) {
        const key = `${index}/${next(1000)}`;
        if (table.read(key)?.toString() !== model.get(key)) wrong++;
        if (next(3) === 0) {
          if (table.delete(key) !== model.delete(key)) wrong++;
        } else {
          model.set(key, `${step} `.repeat(next(20)));
          table.set(key, model.get(key));
        }
        shared.incr("count");
        if (shared.add(`prize ${step}`, "")) won++;
      }
      return { model, wrong, won };
    });
    expect(results.map(({ wrong }) => wrong)).toEqual([0, 0, 0, 0]);
    expect(contents(api.shm_htable_init(undefined, "t"))).toEqual(
      new Map(results.flatMap(({ model }) => [...model])),
    );
    expect(results.reduce((sum, { won }) => sum + won, 0)).toBe(10_000);
    expect(api.shm_htable_init(api.shm_pool_init("t"), "shared").incr("count", 0)).toBe(40_000);
  });

  test("a thread that is killed inside the lock hands it to one that waits", async () => {
    const { spawn } = threads();
    const doomed = spawn(({ api, pause }) => {
      const table = api.shm_htable_init(undefined, "t", { compare: pause });
      table.set("k", "first");
      table.set("k", "second");
    });
    await doomed.paused();
    const heir = spawn(({ api }) =>
      api
        .shm_htable_init(undefined, "t", { compare: () => 0 })
        .read("k")
        .toString(),
    );
    await heir.waiting();
    await doomed.kill();
    expect(await heir.result).toBe("first");
  });

  test("threads killed at random leave whole values and leak nothing", async () => {
    const { api, spawn, words } = threads();
    const pool = api.shm_pool_init("p", 2 ** 18);
    const table = api.shm_htable_init(pool, "t", { initSize: 1 });
    const freeAtFirst = freeBytes(pool);
    for (let round = 0; round < 8; round++) {
      const doomed = times(2, (index) =>
        spawn(
          ({ api, random, words }, seed) => {
            const table = api.shm_htable_init(api.shm_pool_init("p"), "t");
            const next = random(seed);
            const values = Array.from({ length: 200 }, (_, length) => new Uint8Array(length).fill(length));
            for (;;) {
              const key = Uint8Array.of(next(256), next(2));
              if (next(1500) === 0) table.clear();
              else if (next(3) === 0) table.delete(key);
              else table.set(key, values[next(200)]);
              Atomics.add(words, seed, 1);
            }
          },
          round * 2 + index,
        ),
      );
      await until(() => [0, 1].every((index) => Atomics.load(words, round * 2 + index) > 500));
      await Promise.all(doomed.map(({ kill }) => kill()));
      const entries = table.entries();
      expect(new Set(entries.map(([key]) => text(key))).size).toBe(entries.length);
      const isWhole = ([key, value]) =>
        value.every((byte) => byte === value.length) && value.equals(table.read(key));
      expect(entries.filter((entry) => !isWhole(entry))).toEqual([]);
    }
    table.clear();
    expect(freeBytes(pool)).toBe(freeAtFirst);
  });
});
