// Every access here is atomic or ordered, or nearly so, and yet the result can be wrong.
import { type Kit, twice } from "../harness/program.ts";
import { claim, must, type TwinSet } from "../harness/twins.ts";

const { add, compareExchange, exchange, load, store, sub } = Atomics;

function peterson(me: number, yieldsFirst: boolean) {
  return ({ flags, words, mutex }: Kit) =>
    mutex(`side ${me}`).run(() => {
      if (yieldsFirst) Atomics.store(flags, 2, 1 - me);
      Atomics.store(flags, me, 1);
      if (!yieldsFirst) Atomics.store(flags, 2, 1 - me);
      while (Atomics.load(flags, 1 - me) === 1 && Atomics.load(flags, 2) !== me);
      words[0]++;
      Atomics.store(flags, me, 0);
    });
}

function seqlock(checksOdd: boolean) {
  return [
    ({ words, mutex }: Kit) =>
      mutex().run(() => {
        const value = Atomics.add(words, 0, 1) + 1;
        Atomics.store(words, 1, value);
        Atomics.store(words, 2, value);
        Atomics.add(words, 0, 1);
      }),
    ({ words }: Kit) => {
      for (;;) {
        const version = Atomics.load(words, 0);
        const [first, second] = [Atomics.load(words, 1), Atomics.load(words, 2)];
        if (Atomics.load(words, 0) === version && !(checksOdd && version % 2))
          return must(first === second, "torn");
      }
    },
  ];
}

export default {
  "a load and then a store": {
    kinds: ["uncaught-error"],
    faulty: [
      (kit) => {
        const ticket = Atomics.load(kit.words, 0);
        Atomics.store(kit.words, 0, ticket + 1);
        claim(kit, ticket);
      },
    ],
    fixed: [(kit) => claim(kit, Atomics.add(kit.words, 0, 1))],
  },
  "a compare-and-swap whose result is ignored": {
    kinds: ["uncaught-error"],
    faulty: [
      (kit) => {
        const ticket = load(kit.words, 0);
        compareExchange(kit.words, 0, ticket, ticket + 1);
        claim(kit, ticket);
      },
    ],
    fixed: [
      (kit) => {
        let ticket: number;
        do ticket = load(kit.words, 0);
        while (compareExchange(kit.words, 0, ticket, ticket + 1) !== ticket);
        claim(kit, ticket);
      },
    ],
  },
  "a check of the stock before taking from it": {
    kinds: ["uncaught-error"],
    init: ({ words }) => words.fill(1, 0, 1),
    faulty: [({ words }) => load(words, 0) > 0 && must(sub(words, 0, 1) > 0, "oversold")],
    fixed: [(kit) => compareExchange(kit.words, 0, 1, 0) === 1 && claim(kit, 0)],
  },
  "a flag that is raised before its data": {
    kinds: ["uncaught-error"],
    faulty: [
      ({ words }) => [store(words, 0, 1), store(words, 1, 7)],
      ({ words }) => load(words, 0) === 1 && must(load(words, 1) === 7, "half seen"),
    ],
    fixed: [
      ({ words }) => [store(words, 1, 7), store(words, 0, 1)],
      ({ words }) => load(words, 0) === 1 && must(load(words, 1) === 7, "half seen"),
    ],
  },
  "a seqlock whose reader does not look for a writer": {
    kinds: ["uncaught-error"],
    faulty: seqlock(false),
    fixed: seqlock(true),
  },
  "a first use that sets up twice": {
    kinds: ["uncaught-error"],
    faulty: [(kit) => load(kit.words, 0) === 0 && [claim(kit, 0), store(kit.words, 0, 1)]],
    fixed: [(kit) => kit.once().call(() => claim(kit, 0))],
  },
  "a first use that does not wait for the set-up": {
    kinds: ["uncaught-error"],
    faulty: [
      ({ words }) => {
        if (exchange(words, 0, 1) === 0) store(words, 1, 7);
        must(load(words, 1) === 7, "not set up");
      },
    ],
    fixed: [
      ({ words }) => {
        if (exchange(words, 0, 1) === 0) store(words, 1, 7);
        while (Atomics.load(words, 1) === 0);
        must(load(words, 1) === 7, "not set up");
      },
    ],
  },
  "a count of references that is read after it is lowered": {
    kinds: ["uncaught-error"],
    init: ({ words }) => words.fill(4, 0, 1),
    faulty: twice((kit: Kit) => sub(kit.words, 0, 1) && load(kit.words, 0) === 0 && claim(kit, 0)),
    fixed: twice((kit: Kit) => sub(kit.words, 0, 1) === 1 && claim(kit, 0)),
  },
  "a plain update between two gauges": {
    kinds: ["data-race"],
    faulty: [({ words }) => [add(words, 1, 1), words[0]++, sub(words, 1, 1)]],
    fixed: [({ words }) => [add(words, 1, 1), add(words, 0, 1), sub(words, 1, 1)]],
  },
  "a spin lock that tests and then sets": {
    kinds: ["data-race"],
    faulty: [
      ({ words, flags }) => {
        while (Atomics.load(flags, 0) === 1);
        Atomics.store(flags, 0, 1);
        words[0]++;
        Atomics.store(flags, 0, 0);
      },
    ],
    fixed: [
      ({ words, flags }) => {
        for (let spins = 0; Atomics.exchange(flags, 0, 1) === 1; spins++) must(spins < 1e6, "starved");
        words[0]++;
        Atomics.store(flags, 0, 0);
      },
    ],
  },
  "Peterson's lock with its two stores swapped": {
    kinds: ["data-race"],
    faulty: [peterson(0, true), peterson(1, true)],
    fixed: [peterson(0, false), peterson(1, false)],
  },
  "a lost update after a long loop": {
    kinds: ["uncaught-error"],
    faulty: [
      (kit) => {
        for (let i = 0; i < 100; i++) Atomics.add(kit.words, 1, 1);
        const ticket = Atomics.load(kit.words, 0);
        Atomics.store(kit.words, 0, ticket + 1);
        claim(kit, ticket);
      },
    ],
    fixed: [
      (kit) => {
        for (let i = 0; i < 100; i++) Atomics.add(kit.words, 1, 1);
        claim(kit, Atomics.add(kit.words, 0, 1));
      },
    ],
  },
} satisfies TwinSet;
