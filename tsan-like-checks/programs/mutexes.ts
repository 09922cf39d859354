import { check, type Programs, twice } from "../harness/program.ts";

export default {
  "a counter under a mutex": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ mutex, words }) => mutex().run(() => words[0]++)),
  },
  "a counter under no lock": {
    verdict: "data-race",
    schedule: "any",
    requests: twice(({ words }) => words[0]++), // here
  },
  "a counter under a spinlock": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ spinlock, words }) => {
      spinlock().lock();
      words[0] += 2;
      spinlock().unlock();
    }),
  },
  "the wrong mutex": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ mutex, words }) => mutex("a").run(() => words[0]++), // here
      ({ mutex, words }) => mutex("b").run(() => words[0]++), // here
    ],
  },
  "a mutex and a spinlock of one name": {
    verdict: "data-race",
    requests: [
      ({ mutex, words }) => mutex("spinlock").run(() => words[0]++), // here
      ({ spinlock, words }) => spinlock().run(() => words[0]++), // here
    ],
  },
  "a reader that skips the lock": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ mutex, words }) => mutex().run(() => words[0]++), // here
      ({ words }) => words[0], // here
    ],
  },
  "a write just after the unlock": {
    verdict: "data-race",
    schedule: "any",
    requests: twice(({ mutex, words }) => {
      const count = mutex().run(() => words[0]++);
      words[1] = count; // here
    }),
  },
  "a write whose right side takes and drops the lock": {
    verdict: "data-race",
    requests: twice(({ mutex, words }) => {
      words[1] = mutex().run(() => words[0]++); // here
    }),
  },
  "a write whose right side takes the lock and keeps it": {
    verdict: "clean",
    requests: twice(({ mutex, words }) => {
      words[0] = mutex().lock().length;
      mutex().unlock();
    }),
  },
  "order passed through two mutexes": {
    verdict: "clean",
    requests: [
      ({ mutex, words }) => mutex("a").run(() => words[0]++),
      ({ mutex }) => mutex("a").run(() => mutex("b").run(() => {})),
      ({ mutex, words }) => mutex("b").run(() => words[0]++),
    ],
  },
  "a trylock that succeeds": {
    verdict: "clean",
    requests: twice(({ mutex, words }) => {
      check(mutex().trylock());
      words[0]++;
      mutex().unlock();
    }),
  },
  "a trylock that fails and goes on": {
    verdict: "data-race",
    schedule: "together",
    requests: [
      ({ mutex, words, reach, until }) => {
        mutex().run(() => words[0]++); // here
        mutex().lock();
        reach(1);
        until(2);
        mutex().unlock();
      },
      ({ mutex, words, reach, until }) => {
        until(1);
        check(!mutex().trylock());
        words[0]++; // here
        reach(2);
      },
    ],
  },
  "a mutex held across an await": {
    verdict: "clean",
    schedule: "any",
    requests: twice(async ({ mutex, words }) => {
      await mutex().lock_async();
      words[0] = await Promise.resolve(words[0] + 1);
      mutex().unlock();
    }),
  },
  "a write after an await": {
    verdict: "data-race",
    schedule: "any",
    requests: twice(async ({ words }) => {
      await new Promise(setImmediate);
      words[0]++; // here
    }),
  },
  "readers and a writer under an rwlock": {
    verdict: "clean",
    schedule: "any",
    requests: [false, true, false, true].map((writes) => ({ rwlock, words }) => {
      if (writes) rwlock().wrlock();
      else rwlock().rdlock();
      if (writes) words[0]++;
      else check(words[0] >= 0);
      rwlock().unlock();
    }),
  },
  "a write under a read lock": {
    verdict: "data-race",
    schedule: "any",
    requests: twice(({ rwlock, words }) => {
      rwlock().rdlock();
      words[0]++; // here
      rwlock().unlock();
    }),
  },
  "a read after the read lock is dropped": {
    verdict: "data-race",
    requests: [
      ({ rwlock, words }) => {
        rwlock().rdlock();
        rwlock().unlock();
        return words[0]; // here
      },
      ({ rwlock, words }) => {
        rwlock().wrlock();
        words[0] = 1; // here
        rwlock().unlock();
      },
    ],
  },
  "a writer that follows only one of two readers": {
    verdict: "data-race",
    requests: [
      ({ words }) => words[0], // here
      ({ mutex, words }) => mutex().run(() => words[0]),
      ({ mutex, words }) => mutex().run(() => words[0]++), // here
    ],
  },
  "double-checked locking with a plain flag": {
    verdict: "data-race",
    requests: twice(({ mutex, flags }) => {
      const isReady = flags[0] === 1; // here
      if (isReady) return;
      mutex().lock();
      flags[0] = 1; // here
      mutex().unlock();
    }),
  },
  "double-checked locking with an atomic flag": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ mutex, flags, words }) => {
      if (Atomics.load(flags, 0) === 0) {
        mutex().lock();
        if (flags[0] === 0) {
          words[0] = 42;
          Atomics.store(flags, 0, 1);
        }
        mutex().unlock();
      }
      check(words[0] === 42);
    }),
  },
  "double-checked locking that raises the flag too early": {
    verdict: "data-race",
    requests: twice(({ mutex, flags, words }) => {
      if (Atomics.load(flags, 0) === 0) {
        mutex().lock();
        Atomics.store(flags, 0, 1);
        words[0] = 42; // here
        mutex().unlock();
      }
      return words[0]; // here
    }),
  },
  "a race that a comment allows": {
    verdict: "clean",
    requests: [
      ({ words }) => words[0]++,
      ({ words }) => words[0], // heddle-race-ignore: a rough figure will do
    ],
  },
  "a race beside one that a comment allows": {
    verdict: "data-race",
    requests: twice(({ words }) => {
      /* heddle-race-ignore */
      words[0]++;
      words[0]++; // here
    }),
  },
} satisfies Programs;
