// Faults between the calls of locks, tables and stores, each of which is atomic by itself.
import { setTimeout } from "node:timers/promises";
import type { Kit } from "../harness/program.ts";
import { claim, must, type TwinSet } from "../harness/twins.ts";

const text = (bytes: Uint8Array | undefined) => Buffer.from(bytes ?? []).toString();

const transfer = ({ mutex, words }: Kit) =>
  mutex().run(() => {
    words[0]--;
    words[1]++;
  });

function reading<T>({ rwlock }: Kit, read: () => T): T {
  rwlock().rdlock();
  const value = read();
  rwlock().unlock();
  return value;
}

function writing({ rwlock }: Kit, write: () => unknown): void {
  rwlock().wrlock();
  write();
  rwlock().unlock();
}

export default {
  "a lock that is dropped between a read and its write": {
    kinds: ["uncaught-error"],
    faulty: [
      (kit) => {
        const ticket = kit.mutex().run(() => kit.words[0]);
        kit.mutex().run(() => kit.words.fill(ticket + 1, 0, 1));
        claim(kit, ticket);
      },
    ],
    fixed: [
      (kit) =>
        claim(
          kit,
          kit.mutex().run(() => kit.words[0]++),
        ),
    ],
  },
  "a sum that is read under two holds of a lock": {
    kinds: ["uncaught-error"],
    faulty: [
      transfer,
      ({ mutex, words }) => must(mutex().run(() => words[0]) + mutex().run(() => words[1]) === 0, "sum"),
    ],
    fixed: [transfer, ({ mutex, words }) => must(mutex().run(() => words[0] + words[1]) === 0, "sum")],
  },
  "a read lock that is traded for a write lock": {
    kinds: ["uncaught-error"],
    faulty: [(kit) => reading(kit, () => kit.words[0]) || writing(kit, () => claim(kit, kit.words[0]++ * 0))],
    fixed: [(kit) => reading(kit, () => kit.words[0]) || writing(kit, () => kit.words[0]++ || claim(kit, 0))],
  },
  "a write between two holds of a lock": {
    kinds: ["data-race"],
    faulty: [({ mutex, words }) => [mutex().run(() => {}), words[0]++, mutex().run(() => {})]],
    fixed: [({ mutex, words }) => [mutex().run(() => {}), mutex().run(() => words[0]++)]],
  },
  "a table's read and then its set": {
    kinds: ["uncaught-error"],
    faulty: [
      (kit) => {
        const ticket = Number(text(kit.table().read("next")));
        kit.table().set("next", `${ticket + 1}`);
        claim(kit, ticket);
      },
    ],
    fixed: [(kit) => claim(kit, kit.table().incr("next"))],
  },
  "a key that is deleted after it was found": {
    kinds: ["uncaught-error"],
    init: ({ table }) => table().set("key", "value"),
    faulty: [
      ({ table }) => table().find("key") && must(table().read("key"), "gone"),
      ({ table }) => table().delete("key"),
    ],
    fixed: [
      ({ table }) => must(/^(value)?$/.test(text(table().read("key"))), "torn"),
      ({ table }) => table().delete("key"),
    ],
  },
  "a store's get and then its set": {
    kinds: ["uncaught-error"],
    faulty: [
      (kit) => kit.api.store("s").get("leader") ?? [kit.api.store("s").set("leader", "me"), claim(kit, 0)],
    ],
    fixed: [(kit) => (kit.api.store("s").add("leader", "me") as unknown) && claim(kit, 0)],
  },
  "a store's get and set on the event loop": {
    kinds: ["uncaught-error"],
    faulty: [
      {
        async loop(kit) {
          const ticket = Number((await kit.api.store("s").get("next")) ?? 0);
          await kit.api.store("s").set("next", `${ticket + 1}`);
          claim(kit, ticket);
        },
      },
    ],
    fixed: [{ loop: async (kit) => claim(kit, await kit.api.store("s").incr("next")) }],
  },
  "a read, a timer and a write on the event loop": {
    kinds: ["uncaught-error"],
    faulty: [
      {
        async loop(kit) {
          const ticket = kit.words[0];
          await setTimeout(1000);
          kit.words[0] = ticket + 1;
          claim(kit, ticket);
        },
      },
    ],
    fixed: [
      {
        async loop(kit) {
          await kit.mutex().lock_async();
          const ticket = kit.words[0];
          await setTimeout(1000);
          kit.words[0] = ticket + 1;
          kit.mutex().unlock();
          claim(kit, ticket);
        },
      },
    ],
  },
  "a hook's load and store against a handler's add": {
    kinds: ["uncaught-error"],
    faulty: [
      {
        hook(kit) {
          const ticket = Atomics.load(kit.words, 0);
          Atomics.store(kit.words, 0, ticket + 1);
          claim(kit, ticket);
        },
        thread: (kit) => claim(kit, Atomics.add(kit.words, 0, 1)),
      },
    ],
    fixed: [
      {
        hook: (kit) => kit.mutex().run(() => claim(kit, kit.words[0]++)),
        thread: (kit) => kit.mutex().run(() => claim(kit, kit.words[0]++)),
      },
    ],
  },
  "a permit that a clean-up gives back only sometimes": {
    kinds: ["deadlock"],
    faulty: [
      {
        thread: ({ semaphore, words }) => [Atomics.add(words, 0, 1), semaphore(1).wait()],
        cleanUp: ({ semaphore, words }) => Atomics.sub(words, 0, 1) === 1 && semaphore(1).post(),
      },
    ],
    fixed: [
      { thread: ({ semaphore }) => semaphore(1).wait(), cleanUp: ({ semaphore }) => semaphore(1).post() },
    ],
  },
} satisfies TwinSet;
