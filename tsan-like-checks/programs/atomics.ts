import { check, type Programs, twice } from "../harness/program.ts";

const { compareExchange: swap, store } = Atomics;

export default {
  "an atomic counter": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ words }) => Atomics.add(words, 0, 1)),
  },
  "a 64-bit atomic counter": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ words }) => Atomics.add(new BigInt64Array(words.buffer), 1, 1n)),
  },
  "an atomic write and a plain read": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ words }) => Atomics.add(words, 0, 1), // here
      ({ words }) => words[0], // here
    ],
  },
  "a plain write and an atomic read": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ words }) => words[0]++, // here
      ({ words }) => Atomics.load(words, 0), // here
    ],
  },
  "an atomic read and a plain read": {
    verdict: "clean",
    schedule: "any",
    requests: [({ words }) => Atomics.load(words, 0), ({ words }) => words[0]],
  },
  "a failed compareExchange only reads": {
    verdict: "clean",
    schedule: "any",
    requests: [({ words }) => Atomics.compareExchange(words, 0, 5, 6), ({ words }) => words[0]],
  },
  "publication by an atomic flag": {
    verdict: "clean",
    schedule: "any",
    requests: [
      ({ words, flags }) => {
        words.fill(7);
        Atomics.store(flags, 0, 1);
      },
      ({ words, flags }) => {
        while (Atomics.load(flags, 0) === 0) Atomics.wait(flags, 0, 0, 1);
        check(words[9] === 7);
      },
    ],
  },
  "publication by a plain flag": {
    verdict: "data-race",
    requests: [
      ({ words, flags }) => {
        words[0] = 7; // here
        flags[0] = 1; // here
      },
      ({ words, flags }) => {
        check(flags[0] === 1); // here
        check(words[0] === 7); // here
      },
    ],
  },
  "publication read through the neighbouring flag": {
    verdict: "data-race",
    requests: [
      ({ words, flags }) => {
        words[0] = 7; // here
        Atomics.store(flags, 0, 1);
      },
      ({ words, flags }) => Atomics.load(flags, 1) + words[0], // here
    ],
  },
  "data read before its flag": {
    verdict: "data-race",
    requests: [
      ({ words, flags }) => {
        words[0] = 7; // here
        Atomics.store(flags, 0, 1);
      },
      ({ words, flags }) => words[0] + Atomics.load(flags, 0), // here
    ],
  },
  "a load publishes nothing": {
    verdict: "data-race",
    requests: twice(({ words, flags }) => {
      Atomics.load(flags, 0);
      words[0]++; // here
      Atomics.load(flags, 0);
    }),
  },
  "a store hides the store before it": {
    verdict: "data-race",
    requests: [
      ({ words, flags }) => Atomics.store(flags, 0, ++words[0]), // here
      ({ flags }) => Atomics.store(flags, 0, 2),
      ({ words, flags }) => Atomics.load(flags, 0) + words[0], // here
    ],
  },
  "an add passes on the store before it": {
    verdict: "clean",
    requests: [
      ({ words, flags }) => Atomics.store(flags, 0, ++words[0]),
      ({ flags }) => Atomics.add(flags, 0, 1),
      ({ words, flags }) => Atomics.load(flags, 0) + words[0],
    ],
  },
  "the last to leave reads what all wrote": {
    verdict: "clean",
    schedule: "any",
    requests: [0, 1, 2].map((me) => ({ words, flags }) => {
      words[me] = 1;
      if (Atomics.add(flags, 0, 1) === 2) check(words[0] + words[1] + words[2] === 3);
    }),
  },
  "a home-made futex lock": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ words, flags }) => {
      for (let i = 0; i < 200; i++) {
        while (Atomics.compareExchange(flags, 0, 0, 1) !== 0) Atomics.wait(flags, 0, 1);
        words[0]++;
        Atomics.store(flags, 0, 0);
        Atomics.notify(flags, 0);
      }
    }),
  },
  "a home-made lock of renamed functions": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ words, flags }) => {
      while (swap(flags, 0, 0, 1) !== 0);
      words[0]++;
      store(flags, 0, 0);
    }),
  },
  "a home-made lock with a plain unlock": {
    verdict: "data-race",
    requests: twice(({ words, flags }) => {
      while (Atomics.exchange(flags, 0, 1) !== 0); // here
      words[0]++; // here
      flags[0] = 0; // here
    }),
  },
  "a ticket lock": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ words, flags }) => {
      const ticket = Atomics.add(flags, 0, 1);
      while (Atomics.load(flags, 1) !== ticket);
      words[0]++;
      Atomics.add(flags, 1, 1);
    }),
  },
  "Peterson's lock": {
    verdict: "clean",
    schedule: "any",
    requests: [0, 1].map((me) => ({ words, flags }) => {
      for (let i = 0; i < 20; i++) {
        Atomics.store(flags, me, 1);
        Atomics.store(flags, 2, me);
        while (Atomics.load(flags, 1 - me) === 1 && Atomics.load(flags, 2) === me);
        words[0]++;
        Atomics.store(flags, me, 0);
      }
    }),
  },
  "a notify comes before the wait that it ends": {
    verdict: "clean",
    schedule: "together",
    requests: [
      ({ words, flags }) => check(Atomics.wait(flags, 0, 0) === "ok" && words[0] === 7),
      ({ words, flags, session }) => {
        words[0] = 7;
        while (Atomics.notify(flags, 0) === 0) session.sleep(1);
      },
    ],
  },
  "a notify comes before the waitAsync that it ends": {
    verdict: "clean",
    schedule: "together",
    requests: [
      {
        loop: async ({ words, flags }) =>
          check((await Atomics.waitAsync(flags, 0, 0).value) && words[0] === 7),
      },
      ({ words, flags, session }) => {
        words[0] = 7;
        while (Atomics.notify(flags, 0) === 0) session.sleep(1);
      },
    ],
  },
} satisfies Programs;
