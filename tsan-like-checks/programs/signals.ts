import { check, type Programs, twice } from "../harness/program.ts";

export default {
  "a condition with a predicate": {
    verdict: "clean",
    schedule: "together",
    requests: [
      ({ mutex, condition, flags, words, reach }) => {
        mutex().lock();
        reach(1);
        while (flags[0] === 0) condition().wait(mutex());
        mutex().unlock();
        check(words[0] === 7);
      },
      ({ mutex, condition, flags, words, until }) => {
        until(1);
        words[0] = 7;
        mutex().run(() => flags[0]++);
        condition().signal();
      },
    ],
  },
  "a write after the signal": {
    verdict: "data-race",
    schedule: "together",
    requests: [
      ({ mutex, condition, flags, words, reach }) => {
        mutex().lock();
        reach(1);
        while (flags[0] === 0) condition().wait(mutex());
        mutex().unlock();
        return words[0]; // here
      },
      ({ mutex, condition, flags, words, until }) => {
        until(1);
        mutex().run(() => flags[0]++);
        condition().signal();
        words[0] = 7; // here
      },
    ],
  },
  "a broadcast to two readers": {
    verdict: "clean",
    schedule: "together",
    requests: [0, 1, 2].map((role) => ({ mutex, condition, flags, words }) => {
      if (role === 0) words[0] = 7;
      mutex().run(() => {
        if (role === 0) flags[0] = 1;
        if (role === 0) condition().broadcast();
        while (flags[0] === 0) condition().wait(mutex());
      });
      check(words[0] === 7);
    }),
  },
  "a wait that times out learns nothing from an old signal": {
    verdict: "data-race",
    requests: [
      ({ condition, words }) => {
        words[0] = 7; // here
        condition().signal();
      },
      ({ mutex, condition, words }) => {
        mutex().run(() => check(condition().wait(mutex(), 1) === "timed-out"));
        return words[0]; // here
      },
    ],
  },
  "phases kept apart by a barrier": {
    verdict: "clean",
    schedule: "together",
    requests: [0, 1].map((me) => ({ barrier, words }) => {
      for (let round = 1; round <= 3; round++) {
        words[me] = round;
        barrier(2).wait();
        check(words[1 - me] === round);
        barrier(2).wait();
      }
    }),
  },
  "phases with the second barrier missing": {
    verdict: "data-race",
    schedule: "together",
    requests: [0, 1].map((me) => ({ barrier, words }) => {
      for (let round = 1; round <= 2; round++) {
        words[me] = round; // here
        barrier(2).wait();
        check(words[1 - me] > 0); // here
      }
    }),
  },
  "two writers after a barrier": {
    verdict: "data-race",
    schedule: "together",
    requests: twice(({ barrier, words }) => {
      barrier(2).wait();
      words[0]++; // here
    }),
  },
  "set-up inside once": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ once, words }) => {
      once().call(() => void words.fill(9));
      check(words[5] === 9);
    }),
  },
  "a write after once": {
    verdict: "data-race",
    schedule: "any",
    requests: twice(({ once, words }) => {
      once().call(() => {});
      words[0]++; // here
    }),
  },
  "a reader that does not call once": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ once, words }) => once().call(() => void words.fill(9)), // here
      ({ words }) => words[5], // here
    ],
  },
  "a hand-over by semaphore": {
    verdict: "clean",
    schedule: "any",
    requests: [
      ({ semaphore, words }) => {
        words[0] = 7;
        semaphore(0).post();
      },
      ({ semaphore, words }) => {
        semaphore(0).wait();
        check(words[0] === 7);
      },
    ],
  },
  "a semaphore of one as a lock": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ semaphore, words }) => {
      semaphore(1).wait();
      words[0]++;
      semaphore(1).post();
    }),
  },
  "a semaphore of two as a lock": {
    verdict: "data-race",
    schedule: "together",
    requests: [1, 2].map((me) => ({ semaphore, words, reach, until }) => {
      until(me - 1);
      semaphore(2).wait();
      reach(me);
      until(2);
      words[0]++; // here
      semaphore(2).post();
    }),
  },
  "a sleep in place of a signal": {
    verdict: "data-race",
    schedule: "together",
    requests: [
      ({ words }) => words[0]++, // here
      ({ session, words }) => {
        session.sleep(10);
        return words[0]; // here
      },
    ],
  },
} satisfies Programs;
