import { check, type Kit, type Programs, twice } from "../harness/program.ts";

const nothing = () => {};

function throws(misuse: () => unknown): void {
  try {
    misuse();
  } catch (error) {
    check((error as any).code === "HEDDLE_LOCK_MISUSE");
    return;
  }
  check(false);
}

function readBoth({ rwlock }: Kit, first: string, second: string): void {
  rwlock(first).rdlock();
  rwlock(second).rdlock();
  rwlock(second).unlock();
  rwlock(first).unlock();
}

export default {
  "two locks in one order": {
    verdict: "clean",
    schedule: "any",
    requests: twice(({ mutex }) => mutex("a").run(() => mutex("b").run(nothing))),
  },
  "two locks in both orders": {
    verdict: "lock-order",
    requests: [
      ({ mutex }) => mutex("a").run(() => mutex("b").run(nothing)), // here
      ({ mutex }) => mutex("b").run(() => mutex("a").run(nothing)), // here
    ],
  },
  "three philosophers": {
    verdict: "lock-order",
    requests: [0, 1, 2].map((seat) => ({ mutex }) => {
      mutex(`fork ${seat}`).run(() => mutex(`fork ${(seat + 1) % 3}`).run(nothing)); // here
    }),
  },
  "both orders under an outer lock": {
    verdict: "clean",
    schedule: "any",
    requests: [
      ({ mutex }) => mutex("outer").run(() => mutex("a").run(() => mutex("b").run(nothing))),
      ({ mutex }) => mutex("outer").run(() => mutex("b").run(() => mutex("a").run(nothing))),
    ],
  },
  "the other order by trylock": {
    verdict: "clean",
    schedule: "any",
    requests: [
      ({ mutex }) => mutex("a").run(() => mutex("b").run(nothing)),
      ({ mutex }) => mutex("b").run(() => mutex("a").trylock() && mutex("a").unlock()),
    ],
  },
  "both orders, one lock at a time": {
    verdict: "clean",
    schedule: "any",
    requests: ["ab", "ba"].map((names) => ({ mutex }) => {
      for (const name of names) mutex(name).run(nothing);
    }),
  },
  "both orders by readers alone": {
    verdict: "clean",
    requests: [(kit) => readBoth(kit, "a", "b"), (kit) => readBoth(kit, "b", "a")],
  },
  "a reader and a writer in both orders": {
    verdict: "lock-order",
    requests: [
      ({ mutex, rwlock }) => {
        rwlock().rdlock();
        mutex().run(nothing); // here
        rwlock().unlock();
      },
      ({ mutex, rwlock }) => mutex().run(() => rwlock().wrlock() && rwlock().unlock()), // here
    ],
  },
  "an unlock of a lock that is not held": {
    verdict: "lock-misuse",
    requests: twice(({ mutex }) => throws(() => mutex().unlock())), // here
  },
  "a lock taken twice": {
    verdict: "lock-misuse",
    requests: [({ mutex }) => mutex().run(() => throws(() => mutex().lock()))], // here
  },
  "a wait without the mutex": {
    verdict: "lock-misuse",
    requests: [({ mutex, condition }) => throws(() => condition().wait(mutex()))], // here
  },
  "a lock left held, which still orders its data": {
    verdict: "lock-misuse",
    requests: twice(({ mutex, words }) => {
      mutex().lock(); // here
      words[0]++;
    }),
  },
  "a lock left held on the loop": {
    verdict: "lock-misuse",
    requests: twice({
      async loop({ mutex }) {
        await mutex().lock_async(); // here
      },
    }),
  },
  "a misuse that a comment allows": {
    verdict: "clean",
    requests: [({ mutex }) => throws(() => mutex().unlock())], // heddle-race-ignore
  },
} satisfies Programs;
