import { check, type Programs, twice } from "../harness/program.ts";

export default {
  "a block that is reused": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ pool }) => {
      const offset = pool().alloc(24);
      pool().off2ptr(offset, 24).fill(1);
      pool().free(offset, 24);
    }),
  },
  "a block that is handed over": {
    verdict: "clean",
    requests: [
      ({ pool, flags }) => {
        const offset = pool().alloc(8);
        pool().off2ptr(offset, 8).fill(1);
        Atomics.store(flags, 0, offset);
      },
      ({ pool, flags }) => {
        const offset = Atomics.load(flags, 0);
        check(pool().off2ptr(offset, 8)[0] === 1);
        pool().free(offset, 8);
      },
    ],
  },
  "a view kept past the free": {
    verdict: "use-after-free",
    requests: twice(({ pool }) => {
      const offset = pool().alloc(16);
      const block = pool().off2ptr(offset, 16);
      pool().free(offset, 16); // here
      return block[15]; // here
    }),
  },
  "a free while another request may still read": {
    verdict: "data-race",
    requests: [
      ({ pool, flags }) => {
        const offset = Atomics.store(flags, 0, pool().alloc(8));
        return pool().off2ptr(offset, 8)[0]; // here
      },
      ({ pool, flags }) => pool().free(Atomics.load(flags, 0), 8), // here
    ],
  },
  "the allocator orders nothing": {
    verdict: "data-race",
    requests: twice(({ pool, words }) => {
      const offset = pool().alloc(8);
      words[0]++; // here
      pool().free(offset, 8);
    }),
  },
  "a table's own steps": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ table }) => {
      table().incr("hits");
      table().set("name", "x".repeat(Math.random() * 50));
      table().read("name");
      table().entries();
      table().delete("name");
      table().clear();
    }),
  },
  "a table with its own hash and compare": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ table }) => {
      const own = table({
        hash: (key: Uint8Array) => key[0],
        compare: (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b),
      });
      for (const key of ["aa", "ab", "ac"]) own.incr(key);
      for (const key of ["aa", "ab", "ac"]) own.delete(key);
    }),
  },
  "a value read in place after it was added": {
    verdict: "clean",
    requests: [
      ({ table }) => table().add("key", "value"),
      ({ table }) => check(table().off2ptr(table().find("key")!.offset, 5)[0] === 118),
    ],
  },
  "a value counted in place": {
    verdict: "data-race",
    schedule: "any",
    requests: twice(({ table }) => table().off2ptr(table().get("key", 4).offset, 4)[0]++), // here
  },
  "a value counted in place with Atomics": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ table }) => Atomics.add(table().off2ptr(table().get("key", 4).offset, 4), 0, 1)),
  },
  "values of different keys counted in place": {
    verdict: "clean",
    schedule: "any",
    requests: ["a", "b"].map(
      (key) =>
        ({ table }) =>
          table().off2ptr(table().get(key, 4).offset, 4)[0]++,
    ),
  },
  "a value written in place while the table copies it": {
    verdict: "data-race",
    requests: [
      ({ table }) => table().off2ptr(table().get("key", 4).offset, 4).fill(1), // here
      ({ table }) => table().read("key"), // here
    ],
  },
  "a value kept past its delete": {
    verdict: "use-after-free",
    requests: [
      ({ table }) => {
        const value = table().off2ptr(table().add("key", "value"), 5);
        table().delete("key"); // here
        value[0] = 1; // here
      },
    ],
  },
  "other keys of a table order nothing": {
    verdict: "data-race",
    requests: ["a", "b"].map((key) => ({ table, words }) => {
      table().incr(key);
      words[0]++; // here
      table().incr(key);
    }),
  },
} satisfies Programs;
